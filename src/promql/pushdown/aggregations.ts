// Finds the aggregations of a query that can be evaluated in parts, and writes the PromQL for that.
import type { SyntaxNode } from '@lezer/common';
import { formatSelector, type Matcher } from '../../model/matchers.ts';
import { parseExpression, parseSelector, unquote } from '../../model/selector.ts';
import { parseDuration } from '../../model/units.ts';

/** Tells the parts of one aggregation apart. It sorts after other labels, so groups keep their order. */
export const PART_LABEL = 'zz_promweave_part';
const MAX_AGGREGATIONS = 32;

/** For each operator, what the parts evaluate. The parts of a count are added up. */
const PART_OPERATORS: Readonly<Record<string, readonly string[]>> = {
  sum: ['sum'],
  count: ['count'],
  min: ['min'],
  max: ['max'],
  group: ['group'],
  avg: ['sum', 'count'],
};

/** These give each series a result that depends on nothing but that series and the step's time. */
const PER_SERIES_FUNCTIONS = new Set([
  ...[
    'rate',
    'irate',
    'increase',
    'delta',
    'idelta',
    'deriv',
    'predict_linear',
    'changes',
    'resets',
  ],
  ...['avg', 'count', 'last', 'max', 'min', 'present', 'quantile', 'stddev', 'stdvar', 'sum'].map(
    (name) => `${name}_over_time`,
  ),
  ...[
    'abs',
    'ceil',
    'clamp',
    'clamp_max',
    'clamp_min',
    'exp',
    'floor',
    'ln',
    'log2',
    'log10',
    'round',
    'sgn',
    'sqrt',
    'timestamp',
  ],
  ...['histogram_avg', 'histogram_count', 'histogram_sum'],
]);
const PER_SERIES_OPERATORS = /^(Add|Sub|Mul|Div|Mod|Pow|Eql|Neq|Gtr|Gte|Lss|Lte)$/;

interface Span {
  readonly from: number;
  readonly to: number;
}

/** The one selector under an aggregation. */
interface Selection {
  readonly selector: Span;
  /** Unset for an instant selector, which looks back by the lookback delta. */
  readonly rangeMs?: number;
  readonly offsetMs: number;
}

export class Aggregation {
  readonly matchers: readonly Matcher[];
  readonly rangeMs: number | undefined;
  readonly offsetMs: number;
  readonly partOperators: readonly string[];
  readonly span: Span;
  readonly #query: string;
  readonly #operator: Span;
  readonly #selector: Span;
  readonly #grouping: Grouping;

  constructor(
    query: string,
    node: SyntaxNode,
    operator: Span,
    grouping: Grouping,
    selection: Selection,
  ) {
    this.#query = query;
    this.#operator = operator;
    this.#selector = selection.selector;
    this.#grouping = grouping;
    this.span = { from: node.from, to: node.to };
    this.matchers = parseSelector(textOf(query, selection.selector));
    this.rangeMs = selection.rangeMs;
    this.offsetMs = selection.offsetMs;
    this.partOperators = PART_OPERATORS[textOf(query, operator).toLowerCase()];
  }

  get text(): string {
    return textOf(this.#query, this.span);
  }

  /** Whether its results have this label, if its series do. */
  keeps(label: string): boolean {
    return this.#grouping.labels.includes(label) !== this.#grouping.isWithout;
  }

  /** The PromQL of a part. It stands where it does in the query, so that Prometheus's notes point to the right place. */
  part(operator: string, matchers: readonly Matcher[]): string {
    const query = this.#query;
    return [
      query.slice(0, this.span.from).replace(/[^\n]/g, ' '),
      operator,
      query.slice(this.#operator.to, this.#selector.from),
      formatSelector(matchers),
      query.slice(this.#selector.to, this.span.to),
    ].join('');
  }

  /** The PromQL that takes its place, given a metric with the results of each of `partOperators`. */
  combined(metrics: readonly string[]): string {
    const terms = this.partOperators.map(
      (operator, i) =>
        `${operator === 'count' ? 'sum' : operator} without (${PART_LABEL}) (${metrics[i]})`,
    );
    // The `max` changes nothing. Bare parentheses would be taken for the labels of a `group_left`.
    return terms.length > 1 ? `max without (${PART_LABEL}) (${terms.join(' / ')})` : terms[0];
  }
}

interface Grouping {
  readonly labels: readonly string[];
  readonly isWithout: boolean;
}

function textOf(query: string, { from, to }: Span): string {
  return query.slice(from, to);
}

function childrenOf(node: SyntaxNode | null): SyntaxNode[] {
  const children: SyntaxNode[] = [];
  for (let child = node?.firstChild; child; child = child.nextSibling)
    if (child.name !== 'LineComment') children.push(child);
  return children;
}

/** In the order of the text. Throws if the query cannot be parsed. */
export function findAggregations(query: string): Aggregation[] {
  const found: Aggregation[] = [];
  parseExpression(query).iterate({
    enter({ name, node }) {
      // A subquery has steps of its own.
      if (name === 'SubqueryExpr' || found.length === MAX_AGGREGATIONS) return false;
      const aggregation = name === 'AggregateExpr' && aggregationAt(query, node);
      if (aggregation) found.push(aggregation);
      return !aggregation;
    },
  });
  return found;
}

function aggregationAt(query: string, node: SyntaxNode): Aggregation | undefined {
  const operator = node.getChild('AggregateOp');
  const [argument, ...more] = childrenOf(node.getChild('FunctionCallBody'));
  if (!operator || !argument || more.length > 0) return undefined;
  if (!Object.hasOwn(PART_OPERATORS, textOf(query, operator).toLowerCase())) return undefined;
  const modifier = node.getChild('AggregateModifier');
  const labels = childrenOf(modifier?.getChild('GroupingLabels') ?? null).map((label) =>
    label.name === 'LabelName' ? textOf(query, label) : (unquote(textOf(query, label)) ?? '__'),
  );
  // Versions and feature flags differ in when they drop the metric name, and other such labels.
  if (labels.some((label) => label.startsWith('__'))) return undefined;
  const selection = selectionUnder(query, argument);
  const grouping = { labels, isWithout: Boolean(modifier?.getChild('Without')) };
  return selection && new Aggregation(query, node, operator, grouping, selection);
}

/** Unset unless the node is one selector under functions and operators that treat each series by itself. */
function selectionUnder(query: string, node: SyntaxNode): Selection | undefined {
  const children = childrenOf(node);
  const [first, last] = [children[0], children[children.length - 1]];
  const underOnly = (operands: readonly SyntaxNode[]): Selection | undefined => {
    const [series, ...more] = operands.filter((operand) => !isNumber(operand));
    return series && more.length === 0 ? selectionUnder(query, series) : undefined;
  };
  switch (node.name) {
    case 'VectorSelector':
      return { selector: { from: node.from, to: node.to }, offsetMs: 0 };
    case 'MatrixSelector':
    case 'OffsetExpr': {
      const inner = selectionUnder(query, first);
      const [, sign, length] = /^(-?)\s*(.*)$/s.exec(textOf(query, last)) ?? [];
      const ms = /^[1-9]\d*$/.test(length) ? 1000 * Number(length) : parseDuration(length);
      if (!inner || ms === undefined) return undefined;
      return { ...inner, [node.name === 'OffsetExpr' ? 'offsetMs' : 'rangeMs']: sign ? -ms : ms };
    }
    case 'ParenExpr':
    case 'UnaryExpr':
      return selectionUnder(query, last);
    case 'FunctionCall':
      return PER_SERIES_FUNCTIONS.has(textOf(query, first))
        ? underOnly(childrenOf(last))
        : undefined;
    case 'BinaryExpr': {
      const between = children.slice(1, -1).filter(({ name }) => name !== 'BoolModifier');
      return between.every(({ name }) => PER_SERIES_OPERATORS.test(name))
        ? underOnly([first, last])
        : undefined;
    }
    default:
      return undefined;
  }
}

function isNumber(node: SyntaxNode): boolean {
  if (node.name === 'NumberDurationLiteral') return true;
  const operands = childrenOf(node).filter(({ type }) => type.is('Expr'));
  return /^(Paren|Unary|Binary)Expr$/.test(node.name) && operands.every(isNumber);
}
