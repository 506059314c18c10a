import { BadRequestError, messageOf } from '../../model/errors.ts';
import { shorten } from '../../model/format.ts';
import { isEmpty, type TimeRange } from '../../model/time.ts';
import { parseTypedTime, TYPED_TIME_HELP } from '../../model/timestamps.ts';
import { Explanation, explain } from '../../read/explain.ts';
import type { Gateway } from '../../read/gateway.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { Report } from '../../read/report.ts';
import { type AppContext, withRead } from '../context.ts';

const MAX_TIME_LENGTH = 100;

/** What was typed into the Explain form, and what came of it. */
export interface ExplainForm {
  readonly selector: string;
  readonly start: string;
  readonly end: string;
  readonly explanation: Explanation;
  range?: TimeRange;
  report?: Report;
  error?: string;
}

export async function runExplainForm(c: AppContext, gateway: Gateway): Promise<ExplainForm> {
  const { selector = '', start, end } = c.req.query();
  const form: ExplainForm = {
    selector,
    start: shorten(start || '-1h', MAX_TIME_LENGTH),
    end: shorten(end || 'now', MAX_TIME_LENGTH),
    explanation: new Explanation(),
  };
  if (selector.trim() === '') return form;
  try {
    const range = rangeOf(form);
    const query = { range, matchers: parseSelectors([selector], gateway.config.limits)[0] };
    if (query.matchers.length === 0)
      throw new BadRequestError('the selector needs a metric name or a matcher');
    form.range = range;
    await withRead(c, gateway, 'explain', (read) => {
      form.report = read.report;
      read.accept([query]);
      return explain(read, query, form.explanation);
    });
  } catch (error) {
    form.error = messageOf(error);
  }
  return form;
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
