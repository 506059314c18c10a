import { BadRequestError } from '../../model/errors.ts';
import { matches } from '../../model/matchers.ts';
import { ALL_TIME, type TimeRange } from '../../model/time.ts';
import type { SetCoverage } from '../../read/coverage/answer.ts';
import { findCoverage, UP } from '../../read/coverage/coverage.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { RequestContext } from '../../read/request.ts';
import { shownCoverage } from '../disclosure.ts';
import { type Form, invalid, rangeOf } from './parameters.ts';

const DEFAULT_RANGE_MS = 24 * 3_600_000;

/** The `data` of the coverage route. */
export async function coverage(request: RequestContext, form: Form): Promise<SetCoverage[]> {
  if (!request.dedup)
    throw new BadRequestError('coverage compares replicas, so it does not take dedup=false');
  const range = judgedRange(form, request.clientLimits?.range ?? request.config.limits.range);
  const selectors = parseSelectors(form.get('match[]') ?? [], request.config.limits);
  // Patterns are compiled below, so they must pass the limits first.
  request.accept(selectors.map((matchers) => ({ range, matchers })));
  if (selectors.flat().some((each) => each.name === UP.name && !matches(each, UP.value)))
    throw invalid('match[]', 'it selects targets by the labels of up, as {job="node"} does');
  return shownCoverage(request.report, await findCoverage(request, range, selectors));
}

function judgedRange(form: Form, maxRangeMs: number): TimeRange {
  const asked = rangeOf(form);
  const nowMs = Date.now();
  const endMs = Math.min(asked.endMs, nowMs);
  const hasStart = asked.startMs !== ALL_TIME.startMs;
  const startMs = hasStart ? asked.startMs : endMs - Math.min(DEFAULT_RANGE_MS, maxRangeMs);
  if (startMs >= nowMs) throw invalid('start', 'it is in the future');
  if (startMs >= endMs) throw invalid('end', 'it is not after start');
  return { startMs, endMs };
}
