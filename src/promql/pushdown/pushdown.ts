// Has the replicas evaluate a query's aggregations, and gives the reader the rest of it.
// docs/guides/pushdown.md has the design. The read path knows nothing of this folder.
import { BadRequestError } from '../../model/errors.ts';
import { compareLabels, METRIC_NAME } from '../../model/labels.ts';
import type { Series } from '../../model/series.ts';
import { fleetQuerier } from '../../read/compose.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { PromqlQuery } from '../../read/report.ts';
import type { RequestContext } from '../../read/request.ts';
import type { MemoryBudget } from '../../runtime/memory-budget.ts';
import type { PushdownOutcome } from '../../telemetry/metrics.ts';
import type { ReaderLink, Rewritten } from '../reader/link.ts';
import { type Aggregation, findAggregations } from './aggregations.ts';
import { Gaps } from './gaps.ts';
import { NotPushedError, outcomeOf } from './not-pushed.ts';
import { Evaluation, type Tools } from './parts.ts';
import { formOf, isInfinite, seriesOf } from './results.ts';
import type { Steps } from './split.ts';

/** Prometheus refuses a range query with more. */
const MAX_STEPS = 11_000;

/** An aggregation whose parts have been evaluated. */
interface Pushed {
  readonly aggregation: Aggregation;
  /** The parts' results, under a metric name for each of its operators. */
  readonly metrics: ReadonlyMap<string, Series[]>;
  readonly infos: readonly string[];
}

export class Pushdown {
  readonly #link: ReaderLink;
  readonly #gaps: Gaps;

  constructor(link: ReaderLink, budget: MemoryBudget) {
    this.#link = link;
    this.#gaps = new Gaps(budget);
  }

  /** Unset if the query takes the ordinary path. Either way, the request's report says so. */
  async rewrite(
    query: PromqlQuery,
    parameters: ReadonlyMap<string, string>,
    request: RequestContext,
  ): Promise<Rewritten | undefined> {
    const { reader } = this.#link;
    const steps = stepsOf(query, parameters);
    const refusal = whyNotAtAll(parameters, request);
    const aggregations = refusal || !steps ? [] : parsedOrNone(query.expression);
    const report = (outcome: PushdownOutcome, pushed: readonly Pushed[] = []): void => {
      request.fleet.env.metrics.pushdownTried(outcome);
      request.report.pushdown = {
        outcome,
        expressions: pushed.map(({ aggregation }) => aggregation.text),
      };
    };
    if (!reader || !steps || aggregations.length === 0) {
      report(refusal ?? (aggregations.length > 0 ? 'error' : 'no_aggregation'));
      return undefined;
    }

    const tools = { link: this.#link, reader, gaps: this.#gaps };
    const settled = await Promise.allSettled(
      aggregations.map((each, i) => push(each, i, steps, request, tools)),
    );
    const pushed = settled.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
    const [first] = settled;
    report(
      first.status === 'rejected' && pushed.length === 0 ? outcomeOf(first.reason) : 'pushed',
      pushed,
    );
    await request.place?.resume();
    request.signal.throwIfAborted();
    if (pushed.length === 0) {
      // The ordinary path finds out anew what is missing.
      for (const { missing } of request.report.children) missing.clear();
      return undefined;
    }
    const metrics = new Map(pushed.flatMap((each) => [...each.metrics]));
    // The reader gets the very times that the parts have, whatever form the client gave them in.
    const form = formOf(rewritten(query.expression, pushed), steps);
    return {
      parameters: new Map([...parameters, ...form, ['time', form.get('start') ?? '']]),
      source: withMetrics(metrics),
      infos: [...new Set(pushed.flatMap(({ infos }) => infos))],
    };
  }
}

function whyNotAtAll(
  parameters: ReadonlyMap<string, string>,
  request: RequestContext,
): PushdownOutcome | undefined {
  const wish = parameters.get('pushdown') || 'true';
  if (!/^(true|false|1|0)$/i.test(wish))
    throw new BadRequestError('pushdown must be true or false');
  if (/^[f0]/i.test(wish) || !request.dedup || parameters.get('lookback_delta')) return 'opted_out';
  // They count what a query reads, which the gateway would not see.
  const { series, samples } = { ...request.config.limits, ...request.clientLimits };
  return series < Infinity || samples < Infinity ? 'limits' : undefined;
}

/** Unset for times that Prometheus will refuse, or round. */
function stepsOf(
  { startMs, endMs, stepMs }: PromqlQuery,
  parameters: ReadonlyMap<string, string>,
): Steps | undefined {
  // It multiplies as floats and cuts off, so that a step of 1.025 seconds is 1024 ms.
  if (Number(parameters.get('step')) * 1e9 < stepMs * 1e6) return undefined;
  const step = stepMs === 0 && !parameters.has('start') ? 1 : stepMs;
  const count = Math.floor((endMs - startMs) / step) + 1;
  const isSound =
    [startMs, endMs, step].every(Number.isSafeInteger) && count >= 1 && count <= MAX_STEPS;
  return isSound ? { startMs, stepMs: step, count } : undefined;
}

/** The reader may know syntax that the grammar does not, and it words its own errors. */
function parsedOrNone(expression: string): Aggregation[] {
  try {
    return findAggregations(expression);
  } catch {
    return [];
  }
}

async function push(
  aggregation: Aggregation,
  position: number,
  steps: Steps,
  request: RequestContext,
  tools: Tools,
): Promise<Pushed> {
  // Its text does not reach the reader otherwise, and a mistake in it would pass for an empty result.
  await tools.link.checkExpression(aggregation.text, request);
  const parts = await new Evaluation(aggregation, steps, request, tools).run();
  // Prometheus averages values whose sum is too large for a float.
  if (aggregation.partOperators.length > 1 && parts.some(([sums]) => isInfinite(sums)))
    throw new NotPushedError('error');
  const metrics = new Map(
    aggregation.partOperators.map((operator, i) => {
      const metric = `__promweave_${operator}_${position}__`;
      const series = parts.flatMap((part, number) => seriesOf(part[i], metric, number, request));
      return [metric, series.sort((a, b) => compareLabels(a.labels, b.labels))];
    }),
  );
  return { aggregation, metrics, infos: parts.flatMap(([{ infos }]) => infos) };
}

function rewritten(expression: string, pushed: readonly Pushed[]): string {
  return pushed.reduceRight(
    (text, { aggregation, metrics }) =>
      text.slice(0, aggregation.span.from) +
      aggregation.combined([...metrics.keys()]) +
      text.slice(aggregation.span.to),
    expression,
  );
}

/** The fleet, and beside it these metrics. */
function withMetrics(metrics: ReadonlyMap<string, Series[]>): SeriesSource {
  return {
    async *select(query, request, options) {
      const named = query.matchers.find(({ name, op }) => name === METRIC_NAME && op === '=');
      const series = metrics.get(named?.value ?? '');
      if (series) yield series;
      else yield* fleetQuerier.select(query, request, options);
    },
  };
}
