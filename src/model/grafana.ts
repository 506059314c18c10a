// Grafana fills in the variables of a query before it sends it, so a pasted query still has them.
import { selectorSpans, tokensOf } from './expression.ts';
import { formatDuration } from './units.ts';

/** `$name`, `${name}` or `${name:format}`. */
const VARIABLE = /\$(?:([a-zA-Z_]\w*)|\{([a-zA-Z_]\w*)(?::[\w-]+)?\})/g;
const MIN_RATE_INTERVAL_MS = 300_000;
/** Grafana adds its data source's scrape interval to the step. Ours is unknown, so we take Prometheus's default. */
const SCRAPE_INTERVAL_MS = 60_000;

export interface Variable {
  /** As it is written. */
  readonly text: string;
  readonly name: string;
  readonly at: number;
  /** It is within a matcher's value, where it is valid PromQL too. */
  readonly isQuoted: boolean;
}

/** Leaves out comments, and strings outside selectors, such as the `"$name"` of `label_replace`. */
export function variablesIn(expression: string): Variable[] {
  const variables: Variable[] = [];
  const at = new RegExp(VARIABLE, 'y');
  let isInBraces = false;
  const add = (match: RegExpExecArray, offset: number, isQuoted: boolean): void => {
    const [text, bare, braced] = match;
    variables.push({ text, name: bare ?? braced, at: offset + match.index, isQuoted });
  };
  for (const { text, start, end } of tokensOf(expression)) {
    if (text === '{' || text === '}') isInBraces = text === '{';
    at.lastIndex = start;
    const match = at.exec(expression);
    if (match) add(match, 0, false);
    else if (isInBraces && /^["'`]/.test(text))
      for (const inner of expression.slice(start, end).matchAll(VARIABLE)) add(inner, start, true);
  }
  return variables;
}

/** The values of Grafana's own variables, for a graph with this range and step. */
export function builtInValues(rangeMs: number, stepMs: number): ReadonlyMap<string, string> {
  const rateMs = Math.max(MIN_RATE_INTERVAL_MS, stepMs + SCRAPE_INTERVAL_MS);
  return new Map([
    ['__interval', formatDuration(stepMs)],
    ['__interval_ms', String(stepMs)],
    ['__rate_interval', formatDuration(rateMs)],
    ['__rate_interval_ms', String(rateMs)],
    ['__range', formatDuration(rangeMs)],
    ['__range_s', String(Math.round(rangeMs / 1000))],
    ['__range_ms', String(rangeMs)],
  ]);
}

/** Replaces the unquoted variables that have a value. */
export function fillVariables(expression: string, values: ReadonlyMap<string, string>): string {
  let filled = '';
  let copied = 0;
  for (const { text, name, at, isQuoted } of variablesIn(expression)) {
    if (isQuoted || !values.has(name)) continue;
    filled += expression.slice(copied, at) + values.get(name);
    copied = at + text.length;
  }
  return filled + expression.slice(copied);
}

/** What to tell someone who has pasted a query from Grafana where a selector belongs. */
export function adviseOnVariables(text: string): string | undefined {
  const [first] = variablesIn(text).filter(({ isQuoted }) => !isQuoted);
  if (!first) return undefined;
  const cause = `${first.text} is a variable that Grafana fills in`;
  const filled = fillVariables(text, builtInValues(0, 0));
  const [span] = selectorSpans(filled);
  const selector = span && filled.slice(span.start, span.end);
  // A variable may also stand for the metric's name, or for some of it.
  const isUsable = selector && !variablesIn(filled).some(({ at }) => at <= span.end);
  return `${cause}; ${isUsable ? `try its selector alone, ${selector}` : 'put a value in its place'}`;
}
