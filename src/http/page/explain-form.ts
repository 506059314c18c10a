import { replicaLabelsOf } from '../../config/types.ts';
import { BadRequestError, messageOf } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { LABELS_ONLY, type Query } from '../../model/query.ts';
import {
  findWrongUnit,
  intersect,
  isEmpty,
  parseApiTime,
  parseTypedTime,
  type TimeRange,
  TYPED_TIME_HELP,
} from '../../model/time.ts';
import {
  diagnoseGateway,
  type GatewayLabels,
  type LabelLookup,
  LOOKUP_TIMEOUT_MS,
} from '../../read/diagnosis.ts';
import { Explanation, explain } from '../../read/explain/explain.ts';
import type { Gateway } from '../../read/gateway.ts';
import { parseSelectors } from '../../read/limits.ts';
import { findLabels } from '../../read/metadata/labels.ts';
import { CanceledError, type Report } from '../../read/report.ts';
import type { RequestContext } from '../../read/request.ts';
import { type AppContext, withRequest } from '../context.ts';

const MAX_TIME_LENGTH = 100;

/** What was typed into the Explain form, and what came of it. */
export interface ExplainForm {
  readonly selector: string;
  readonly start: string;
  readonly end: string;
  readonly dedup: boolean;
  readonly explanation: Explanation;
  /** What in the form is valid, but unlikely to do what was meant. */
  readonly notes: string[];
  /** Why no series matches. */
  cause?: string;
  readonly atMs: number;
  range?: TimeRange;
  /** The gap of the timeline that was clicked, as far as it lies in the range. */
  gap?: TimeRange;
  report?: Report;
  error?: string;
}

export async function runExplainForm(c: AppContext, gateway: Gateway): Promise<ExplainForm> {
  const { selector = '', start, end, dedup = '' } = c.req.query();
  const form: ExplainForm = {
    selector,
    start: shorten(start || '-1h', MAX_TIME_LENGTH),
    end: shorten(end || 'now', MAX_TIME_LENGTH),
    dedup: !/^(false|0)$/i.test(dedup),
    explanation: new Explanation(),
    notes: [],
    atMs: Date.now(),
  };
  if (selector.trim() === '') return form;
  for (const text of [form.start, form.end]) {
    const mistake = findWrongUnit(text);
    if (mistake) form.notes.push(`The time ${text} ${mistake}.`);
  }
  try {
    const range = rangeOf(form);
    const query = { range, matchers: parseSelectors([selector], gateway.config.limits)[0] };
    if (query.matchers.length === 0)
      throw new BadRequestError('the selector needs a metric name or a matcher');
    form.range = range;
    form.gap = gapIn(c, range);
    await withRequest(c, gateway, 'explain', (request) => {
      form.report = request.report;
      request.accept([query]);
      return explain(request, { ...query, gap: form.gap }, form.explanation);
    });
    await advise(c, gateway, query, form);
  } catch (error) {
    form.error = messageOf(error);
  }
  return form;
}

async function advise(
  c: AppContext,
  gateway: Gateway,
  query: Query,
  form: ExplainForm,
): Promise<void> {
  const replicaLabels = form.dedup ? replicaLabelsOf(gateway.config) : [];
  const matched = query.matchers.map(({ name }) => name);
  const answer = {
    isEmpty: form.explanation.series.length === 0 && !findWrongUnit(form.start),
    unseen: new Set(matched.filter((name) => replicaLabels.includes(name))),
  };
  // The values are a help only, so a failure to list them leaves the plan's own diagnosis.
  const found = await diagnoseGateway(labelsOf(c, gateway, query), query, answer).catch(
    () => undefined,
  );
  const { replicaNotes = [], unmatched } = found ?? {};
  for (const note of replicaNotes)
    form.notes.push(`${note} To select by it, tick "Keep replicas apart", which is ?dedup=false.`);
  if (answer.isEmpty)
    form.cause = unmatched ?? (replicaNotes.length > 0 ? undefined : form.report?.diagnosis);
}

/** The gateway's own label API, as the client of the page may use it. */
function labelsOf(c: AppContext, gateway: Gateway, { range }: Query): GatewayLabels {
  const endMs = performance.now() + LOOKUP_TIMEOUT_MS;
  let isPartial = false;
  const lookupWith =
    (dedup?: string): LabelLookup =>
    (name, matchers, limit) => {
      const find = async (request: RequestContext): Promise<string[]> => {
        const giveUp = (): void =>
          request.abort(new CanceledError('the label values took too long to list'));
        const timer = setTimeout(giveUp, Math.max(0, endMs - performance.now()));
        request.whenStopped(() => clearTimeout(timer));
        const queries = [{ range, matchers, hints: LABELS_ONLY }];
        request.accept(queries);
        const found = await findLabels(request, queries, name, limit, new Set());
        isPartial ||= request.report.missing.size > 0;
        return found;
      };
      return withRequest(c, gateway, 'metadata', find, dedup);
    };
  return { asRead: lookupWith(), apart: lookupWith('false'), isPartial: () => isPartial };
}

function gapIn(c: AppContext, range: TimeRange): TimeRange | undefined {
  const { gap_start: start, gap_end: end } = c.req.query();
  if (!start && !end) return undefined;
  const [startMs, endMs] = [start, end].map((text = '') => parseApiTime(text));
  if (startMs === undefined || endMs === undefined)
    throw new BadRequestError('gap_start and gap_end must both be RFC 3339 or Unix seconds');
  const gap = intersect(range, { startMs, endMs });
  return gap.startMs < gap.endMs ? gap : undefined;
}

function rangeOf({ start, end, atMs: nowMs }: ExplainForm): TimeRange {
  const [startMs, endMs] = [start, end].map((text) => {
    const timeMs = parseTypedTime(text, nowMs);
    if (timeMs === undefined)
      throw new BadRequestError(`${TYPED_TIME_HELP}, not ${JSON.stringify(text)}`);
    return timeMs;
  });
  if (isEmpty({ startMs, endMs })) throw new BadRequestError('the range ends before it starts');
  return { startMs, endMs };
}
