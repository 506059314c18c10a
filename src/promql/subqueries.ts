// Counts the steps of an expression's subqueries. The reader allocates for all of them before
// `max_samples` is checked, so `count_over_time(vector(1)[1y:1s])` would end it.
// It goes by tokens, as a parser knows the functions of only one version of Prometheus.
import { tokensOf } from '../model/expression.ts';
import { parseDuration } from '../model/units.ts';

/** The range and step of a query. Both are 0 for an instant query. */
export interface Steps {
  readonly rangeMs: number;
  readonly stepMs: number;
}

/** A subquery is evaluated once, over the query's range, its own, and those of the subqueries around it. */
export function countSubquerySteps(
  expression: string,
  query: Steps,
  defaultStepMs: number,
): number {
  const tokens = Array.from(tokensOf(expression), ({ text }) => text);
  const found: { at: number; spanMs: number; stepMs: number }[] = [];
  const opened: number[] = [];
  /** For each closing parenthesis, where the operand that it ends begins. */
  const starts = new Map<number, number>();
  for (let at = 0; at < tokens.length; at++) {
    if (tokens[at] === '(') opened.push(at);
    if (tokens[at] === ')') {
      const open = opened.pop() ?? 0;
      // In `sum(x) by (a)`, the operand began with the parenthesis before.
      const isGrouping = /^(by|without)$/.test(tokens[open - 1]);
      starts.set(at, (isGrouping ? starts.get(open - 2) : undefined) ?? open);
    }
    if (tokens[at] !== '[') continue;
    const end = tokens.indexOf(']', at);
    if (end < 0) break;
    const [range, step] = tokens
      .slice(at + 1, end)
      .join(' ')
      .split(':');
    if (step !== undefined) {
      const rangeMs = Math.max(0, evaluate(range, query) || 0);
      const from = starts.get(at - 1) ?? at;
      for (let i = found.length - 1; i >= 0 && found[i].at > from; i--) found[i].spanMs += rangeMs;
      const stepMs = step.trim() ? Math.max(1, evaluate(step, query) || 1) : defaultStepMs;
      found.push({ at, spanMs: query.rangeMs + rangeMs, stepMs });
    }
    at = end;
  }
  return Math.round(found.reduce((sum, { spanMs, stepMs }) => sum + spanMs / stepMs, 0));
}

const MAX_DURATION_TOKENS = 200;
const OPERATORS: Record<string, readonly [number, (a: number, b: number) => number]> = {
  '+': [1, (a, b) => a + b],
  '-': [1, (a, b) => a - b],
  '*': [2, (a, b) => a * b],
  '/': [2, (a, b) => a / b],
  '%': [2, (a, b) => a % b],
  '^': [3, (a, b) => a ** b],
};

/** A duration in milliseconds, which Prometheus 3 lets be arithmetic such as `2 * step() + 1h`. */
function evaluate(text: string, query: Steps): number {
  const tokens: string[] =
    text.replace(/(\de) ([+-]) /g, '$1$2').match(/[\w.]+(?:(?<=\de)[+-]\d+)?|\S/g) ?? [];
  if (tokens.length > MAX_DURATION_TOKENS) return Infinity;
  const operand = (): number => {
    const token = tokens.shift() ?? '';
    if (token === '-' || token === '+') return (token === '-' ? -1 : 1) * expression(3);
    if (/^[\d.]/.test(token)) {
      const seconds = Number(token.replaceAll('_', ''));
      return Number.isNaN(seconds) ? (parseDuration(token) ?? Number.NaN) / 1000 : seconds;
    }
    if (token !== '(') tokens.shift();
    const values: number[] = [];
    if (tokens[0] === ')') tokens.shift();
    else {
      do values.push(expression(1));
      while (tokens.shift() === ',');
    }
    if (token === 'step') return query.stepMs / 1000;
    if (token === 'range') return query.rangeMs / 1000;
    return /^(min|least)/.test(token) ? Math.min(...values) : Math.max(...values);
  };
  const expression = (least: number): number => {
    let value = operand();
    while (Object.hasOwn(OPERATORS, tokens[0]) && OPERATORS[tokens[0]][0] >= least) {
      const [precedence, apply] = OPERATORS[tokens.shift() ?? ''];
      value = apply(value, expression(Math.min(3, precedence + 1)));
    }
    return value;
  };
  return 1000 * expression(1);
}
