import { BadRequestError, messageOf } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import type { Query } from '../../model/query.ts';
import {
  findWrongUnit,
  isEmpty,
  parseTypedTime,
  type TimeRange,
  TYPED_TIME_HELP,
} from '../../model/time.ts';
import { Explanation, explain, explainEmpty, explainReplicaMatchers } from '../../read/explain.ts';
import type { Gateway } from '../../read/gateway.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { Report } from '../../read/report.ts';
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
  range?: TimeRange;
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
    await withRequest(c, gateway, 'explain', (request) => {
      form.report = request.report;
      request.accept([query]);
      return explain(request, query, form.explanation);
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
  const { plan, series } = form.explanation;
  if (!plan) return;
  const replicaNotes = explainReplicaMatchers(gateway.config, query, plan);
  for (const note of replicaNotes.values())
    form.notes.push(`${note} To select by it, tick "Keep replicas apart", which is ?dedup=false.`);
  if (series.length > 0 || findWrongUnit(form.start)) return;
  // A matcher on a replica label has its note, and the label API does not list that label.
  const matchers = query.matchers.filter(({ name }) => !replicaNotes.has(name));
  // The values are a help only, so a failure to list them leaves the plan's own diagnosis.
  const unmatched = await withRequest(c, gateway, 'metadata', (request) =>
    explainEmpty(request, { ...query, matchers }),
  ).catch(() => undefined);
  form.cause = unmatched ?? (replicaNotes.size > 0 ? undefined : form.report?.diagnosis);
}

function rangeOf({ start, end }: ExplainForm): TimeRange {
  const nowMs = Date.now();
  const [startMs, endMs] = [start, end].map((text) => {
    const timeMs = parseTypedTime(text, nowMs);
    if (timeMs === undefined)
      throw new BadRequestError(`${TYPED_TIME_HELP}, not ${JSON.stringify(text)}`);
    return timeMs;
  });
  if (isEmpty({ startMs, endMs })) throw new BadRequestError('the range ends before it starts');
  return { startMs, endMs };
}
