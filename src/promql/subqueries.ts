// Counts the steps of an expression's subqueries. The reader allocates for all of them before
// `max_samples` is checked, so `count_over_time(vector(1)[1y:1s])` would end it.
// It goes by tokens, as a parser knows the functions of only one version of Prometheus.
import { tokensOf } from '../model/expression.ts';
import { parseDuration } from '../model/units.ts';

const GROUPING = /^(by|without)$/;
/** Bounds the depth to which `evaluate` recurses. */
const MAX_DURATIONS_LENGTH = 1000;

/** The range and step of a query. Both are 0 for an instant query. */
export interface Steps {
  readonly rangeMs: number;
  readonly stepMs: number;
}

/**
 * A subquery is evaluated once, over the query's range, its own, and those of the subqueries around it.
 * So in `f(g(x[1h:1s])[1d:1m])` the outer one takes 1d / 1m steps, and the inner one (1d + 1h) / 1s.
 */
export function countSubquerySteps(
  expression: string,
  query: Steps,
  defaultStepMs: number,
): number {
  let steps = 0;
  /** The steps that a millisecond more of range would add to the subqueries so far. */
  let perMs = 0;
  /** What `perMs` was at each open parenthesis, and where the latest operand began. */
  const opened: number[] = [];
  let beforeOperand = 0;
  let previous = '';
  /** The text so far within square brackets. */
  let durations: string | undefined;
  for (const { text } of tokensOf(expression)) {
    if (durations !== undefined && text !== ']') {
      if (durations.length <= MAX_DURATIONS_LENGTH) durations += text;
    } else if (durations !== undefined) {
      if (durations.length > MAX_DURATIONS_LENGTH) return Infinity;
      const [range, step] = durations.split(':');
      durations = undefined;
      if (step === undefined) continue;
      // The reader refuses a duration that is malformed or not positive, and says why.
      const stepMs = evaluate(step, query);
      perMs += 1 / (stepMs > 0 ? Math.max(1, Math.floor(stepMs)) : defaultStepMs);
      steps += (Math.max(0, evaluate(range, query)) || 0) * (perMs - beforeOperand) || 0;
    } else if (text === '[') durations = '';
    // In `sum(x) by (a)`, the operand began with the parenthesis before.
    else if (text === '(') opened.push(GROUPING.test(previous) ? beforeOperand : perMs);
    else if (text === ')') beforeOperand = opened.pop() ?? 0;
    else if (!GROUPING.test(text)) beforeOperand = perMs;
    previous = text;
  }
  return Math.round(steps + query.rangeMs * perMs);
}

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
  const tokens: string[] = text.match(/0x\w+|[\w.]+(?:(?<=[\d.]e)[+-]\d+)?|\S/g) ?? [];
  const operand = (): number => {
    const token = tokens.shift() ?? '';
    if (token === '-' || token === '+') return (token === '-' ? -1 : 1) * expression(3);
    if (/^[\d.]/.test(token)) {
      const seconds = Number(token.replaceAll('_', ''));
      return Number.isNaN(seconds) ? (parseDuration(token) ?? Number.NaN) / 1000 : seconds;
    }
    if (token !== '(' && tokens.shift() !== '(') return Number.NaN;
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
