// Names the usual mistakes in a selector that the parser has refused.

/** Longer selectors are made by programs, and are not worth the search. */
const MAX_LENGTH = 1000;
const STRING = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`/gs;
/** A value runs to the next matcher or the closing brace. It may hold a repeat such as {1,3}. */
const BARE_VALUE = /([^\s{,=!~]+)\s*(=~|!~|!=|=(?!~))\s*(?![\s"])((?:\{[\d,]+\}|[^,}])*)/d;

export const NEEDS_QUOTES = 'values need quotes';

const MISTAKES: readonly (readonly [RegExp, string])[] = [
  [/[“”„‘’«»]/, 'it has curly quotes, where PromQL needs straight ones, as in job="node"'],
  [/\\"/, 'the quotes around a value take no backslash'],
  [/['`]|"(?!_)/, 'a quote is not closed'],
  [/\{[^}]*==/, 'a matcher takes =, not ==, as in job="node"'],
  [/\{[^}=]*[<>:]|\{[^}]*(~=|=!|!=~|<>|[\w ]~")/, 'the operators are =, !=, =~ and !~'],
  [/^[^{(]*(=~|!~|[^=<>]=[^=])[^{]*$/, 'matchers go in braces, as in {job="node"}'],
];
const MISTAKES_AFTER_VALUES: readonly (readonly [RegExp, string])[] = [
  [/\{[^}]*"_\s+[\w"]/, 'matchers need a comma between them'],
  [/\{[^}]*$/, 'the closing } is missing'],
  [/[{,]\s*\w+\s*[,}]/, 'a label needs an operator and a value, as in job="node" or job!=""'],
  [/^\s*\w+\.[\w.]*\s*(\{|$)/, 'a metric name with a dot goes in quotes, as in {"http.requests"}'],
  [/[{,]\s*\w+[./-][\w./-]*\s*[=!]/, 'such a label name needs quotes, as in {"k8s.pod"="a"}'],
];

export function findMistake(text: string): string | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  // Each string becomes a quote and filler of the same length, so that its content misleads no
  // pattern. The tables see each string as `"_ `.
  const syntax = text.replace(STRING, ({ length }) => '"'.padEnd(length, '\0'));
  const among = (mistakes: typeof MISTAKES): string | undefined =>
    mistakes.find(([pattern]) => pattern.test(syntax.replace(/"\0+/g, '"_ ')))?.[1];
  return among(MISTAKES) ?? bareValue(text, syntax) ?? among(MISTAKES_AFTER_VALUES);
}

function bareValue(text: string, syntax: string): string | undefined {
  const from = syntax.indexOf('{');
  const places = from < 0 ? undefined : BARE_VALUE.exec(syntax.slice(from))?.indices;
  if (!places) return undefined;
  const [, name, op, value] = places.map(([start, end]) => text.slice(from + start, from + end));
  return `${NEEDS_QUOTES}, as in ${name}${op}${JSON.stringify(value.trim())}`;
}
