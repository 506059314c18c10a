import type { SyntaxNode, Tree } from '@lezer/common';
import { parser } from '@prometheus-io/lezer-promql';
import { BadRequestError, messageOf } from './errors.ts';
import { isBalanced, selectorSpans } from './expression.ts';
import { shorten } from './format.ts';
import { adviseOnVariables } from './grafana.ts';
import { METRIC_NAME } from './labels.ts';
import { type Matcher, OPERATORS } from './matchers.ts';

const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  '\\': '\\',
};
const STRING_PART =
  /\\(?:x(\p{AHex}{2})|([0-3][0-7]{2})|u(\p{AHex}{4})|U(\p{AHex}{8})|(.?))|[^\\]+/gsu;
/** The grammar knows these as keywords, but PromQL takes them for metric names in a selector. */
const LEADING_NAME = /^\s*([a-zA-Z_:][\w:]*)(?=\s*(?:\{|$))/;

const STRING_OR_COMMENT = /"(?:[^"\\]+|\\.)*"?|'(?:[^'\\]+|\\.)*'?|`[^`]*`?|#[^\n]*/gs;
/** Bounds the text outside string literals, which is slow to parse. A thousand matchers fit. */
const MAX_SYNTAX_LENGTH = 32_768;
/** The parser's default error recovery, meant for editors, takes seconds on a long text. */
const strictParser = parser.configure({ strict: true });

type Refuse = (cause: string) => never;

/** Throws a `BadRequestError` that quotes the text. */
function refuserOf(what: 'selector' | 'query', text: string): Refuse {
  return (cause) => {
    throw new BadRequestError(`the ${what} ${JSON.stringify(shorten(text, 200))} ${cause}`);
  };
}

function checkLength(text: string, refuse: Refuse): void {
  if (text.replace(STRING_OR_COMMENT, '"').length > MAX_SYNTAX_LENGTH)
    refuse('is too long, even without its strings');
}

/** Where the parser stopped, which it gives only in its message. */
function offsetOf(error: unknown): number {
  return Number(/\d+$/.exec(messageOf(error))?.[0] ?? 0);
}

function parseStrictly(text: string, refuse: Refuse, hint: () => string | undefined): Tree {
  checkLength(text, refuse);
  try {
    return strictParser.parse(text);
  } catch (error) {
    const at = offsetOf(error) + 1;
    return refuse([`cannot be parsed at character ${at}`, hint()].filter(Boolean).join(': '));
  }
}

/** The error for a PromQL expression, which suggests the first selector within it. */
function whyNoSelector(tree: Tree, text: string): string {
  const cursor = tree.cursor();
  while (cursor.next()) {
    if (cursor.name !== 'VectorSelector') continue;
    const inner = shorten(text.slice(cursor.from, cursor.to), 200);
    return `is not a plain series selector but a PromQL expression; try ${inner}`;
  }
  return 'is not a plain series selector such as up{job="node"}';
}

/** How many matchers are between a selector's braces, counted without parsing it. */
export function countMatchers(text: string): number {
  const syntax = text.replace(STRING_OR_COMMENT, (found) => (found[0] === '#' ? '' : '"'));
  let count = 0;
  for (const _ of syntax.matchAll(/[{,]\s*[\w"]/g)) count++;
  return count;
}

/** A PromQL series selector, such as `up{job="a", "a.b"=~"x.*"}`. Patterns are not compiled. */
export function parseSelector(text: string): Matcher[] {
  const refuse = refuserOf('selector', text);
  const [lead = '', name] = LEADING_NAME.exec(text) ?? [];
  const masked = (lead && 'm').padStart(lead.length) + text.slice(lead.length);
  const tree = parseStrictly(masked, refuse, () => findMistake(text));
  const selector = tree.topNode.getChild('VectorSelector') ?? refuse(whyNoSelector(tree, text));
  const textOf = ({ from, to }: SyntaxNode): string => text.slice(from, to);
  const stringOf = (node: SyntaxNode): string =>
    unquote(textOf(node)) ??
    refuse(
      `has a broken string at character ${node.from + 1}: write a backslash twice, or use backticks`,
    );

  const matchers: Matcher[] = [];
  const leadingName = selector.getChild('Identifier')
    ? (name ?? textOf(selector.firstChild ?? selector))
    : undefined;
  for (let node = selector.getChild('LabelMatchers')?.firstChild; node; node = node.nextSibling) {
    const [label, operator, value] = [
      node.firstChild,
      node.getChild('MatchOp'),
      node.getChild('StringLiteral'),
    ];
    const op = OPERATORS.find((each) => operator && each === textOf(operator));
    if (node.name === 'QuotedLabelName')
      matchers.push({ name: METRIC_NAME, op: '=', value: stringOf(node) });
    else if (label && op && value) {
      matchers.push({
        name: label.name === 'LabelName' ? textOf(label) : stringOf(label),
        op,
        value: stringOf(value),
      });
    }
  }
  if (leadingName === undefined) return matchers;
  if (matchers.some((matcher) => matcher.name === METRIC_NAME))
    refuse('sets the metric name twice');
  return [{ name: METRIC_NAME, op: '=', value: leadingName }, ...matchers];
}

/** Go's string syntax, in which `\x` and octal escapes are bytes. */
export function unquote(literal: string): string | undefined {
  const [quote] = literal;
  const body = literal.slice(1, -1);
  if (literal.length < 2 || !literal.endsWith(quote)) return undefined;
  if (quote === '`' || !body.includes('\\')) return body;
  // No escape is shorter than the bytes that it stands for.
  const bytes = Buffer.alloc(Buffer.byteLength(body));
  let size = 0;
  for (const [part, hex, octal, short, long, char] of body.matchAll(STRING_PART)) {
    if (!part.startsWith('\\')) size += bytes.write(part, size);
    else if (hex ?? octal) bytes[size++] = Number.parseInt(hex ?? octal, hex ? 16 : 8);
    else if (char === quote || char in ESCAPES)
      bytes[size++] = (ESCAPES[char] ?? quote).charCodeAt(0);
    else {
      const codePoint = Number.parseInt(short ?? long, 16);
      if (!(codePoint <= 0x10ffff)) return undefined;
      size += bytes.write(String.fromCodePoint(codePoint), size);
    }
  }
  return bytes.toString('utf8', 0, size);
}

/** The distinct series selectors in a PromQL expression, as text. The rest of it is hardly checked. */
export function selectorsIn(expression: string): string[] {
  const refuse = refuserOf('query', expression);
  checkLength(expression, refuse);
  if (!isBalanced(expression)) refuse('cannot be parsed: its brackets do not match');
  const spans = [...selectorSpans(expression)];
  return [...new Set(spans.map(({ start, end }) => expression.slice(start, end)))];
}

/** Longer selectors are made by programs, and are not worth the search. */
const MAX_DIAGNOSED_LENGTH = 1000;
const STRING = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`/gs;
/** A value runs to the next matcher or the closing brace. It may contain a repeat such as {1,3}. */
const BARE_VALUE = /([^\s{,=!~]+)\s*(=~|!~|!=|=(?!~))\s*(?![\s"])((?:\{[\d,]+\}|[^,}])*)/d;

/** Throws a `BadRequestError` unless the grammar knows all of it. */
export function parseExpression(expression: string): Tree {
  return parseStrictly(expression, refuserOf('query', expression), () => undefined);
}

/** Gives the expression, or throws unless it has PromQL's syntax. */
export function checkSyntax(expression: string): string {
  try {
    strictParser.parse(expression);
    return expression;
  } catch (cause) {
    const rest = expression.slice(offsetOf(cause)).trim();
    const where = rest ? `at ${JSON.stringify(shorten(rest, 40))}` : 'as it ends too early';
    throw new BadRequestError(`cannot be parsed as PromQL, ${where}`, { cause });
  }
}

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

/** Names the usual mistakes in a selector that the parser has refused. */
function findMistake(text: string): string | undefined {
  if (text.length > MAX_DIAGNOSED_LENGTH) return undefined;
  // Each string becomes a quote and filler of the same length, so that its content misleads no
  // pattern. The tables see each string as `"_ `.
  const syntax = text.replace(STRING, ({ length }) => '"'.padEnd(length, '\0'));
  const among = (mistakes: typeof MISTAKES): string | undefined =>
    mistakes.find(([pattern]) => pattern.test(syntax.replace(/"\0+/g, '"_ ')))?.[1];
  return (
    adviseOnVariables(text) ??
    among(MISTAKES) ??
    bareValue(text, syntax) ??
    among(MISTAKES_AFTER_VALUES)
  );
}

function bareValue(text: string, syntax: string): string | undefined {
  const from = syntax.indexOf('{');
  const places = from < 0 ? undefined : BARE_VALUE.exec(syntax.slice(from))?.indices;
  if (!places) return undefined;
  const [, name, op, value] = places.map(([start, end]) => text.slice(from + start, from + end));
  return `${NEEDS_QUOTES}, as in ${name}${op}${JSON.stringify(value.trim())}`;
}

/** The selectors of an expression that Prometheus has accepted; none if it is beyond our parser. */
export function selectorsOfRule(expression: string): Matcher[][] {
  try {
    return selectorsIn(expression).map((text) => parseSelector(text));
  } catch {
    return [];
  }
}
