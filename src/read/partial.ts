// What a caller's `partial_response` asks of an answer. The plan has taken it for each group's `optional`.
import type { Fleet } from '../fleet/fleet.ts';
import { UnavailableError } from '../model/errors.ts';
import type { Report } from './report.ts';
import type { RequestContext } from './request.ts';

/** Throws if the caller has ruled out a part, and one is missing all the same, as behind another gateway. */
export function checkPartial({ partialResponse, report }: RequestContext): void {
  if (partialResponse !== false || report.missing.size === 0) return;
  const causes = [...report.missing.values()].join('; ');
  throw new UnavailableError(`${causes}; and partial_response is false`);
}

/** The same, once all is read. It also throws if a part would do, but no set has answered. */
export function checkAnswered(request: RequestContext): void {
  const { partialResponse, report, root } = request;
  checkPartial(request);
  if (!partialResponse || root !== request || report.missing.size === 0) return;
  // That the rulers have nothing to add is no answer.
  const rulers = request.fleet.rulers?.config.name;
  const hasAnswer = ({ sets, stats, hasItems }: Report): boolean =>
    stats.series > 0 || hasItems || [...sets].some((set) => set !== rulers);
  if ([report, ...report.children].some(hasAnswer)) return;
  const causes = [...report.missing.values()].join('; ');
  throw new UnavailableError(`no replica set has answered: ${causes}`);
}

/** Whether a read without `partial_response` can succeed though a set is lost. */
export function mayAnswerInPart({ env, backends }: Fleet): boolean {
  return (
    env.config.groups.some(({ optional }) => optional) ||
    backends.some(({ identity }) => identity?.kind === 'gateway')
  );
}
