// What a person may do on the strength of coverage. Nothing is called safe while anything is in doubt.
import { plural } from '../../model/format.ts';
import type { TimeRange } from '../../model/time.ts';
import type { ReplicaCoverage, SetCoverage } from './answer.ts';
import {
  describeStretch,
  formatSecond,
  formatSeconds,
  longest,
  nameOne,
  rangeInMs,
  secondsIn,
} from './words.ts';

/** Times this close count as the same, since clocks differ and an answer takes a while. */
const CLOCK_SLACK_MS = 60_000;

/** An answer, with what was asked. */
export interface Findings {
  readonly range: TimeRange;
  readonly selectors: readonly string[];
  readonly sets: readonly SetCoverage[];
  readonly warnings: readonly string[];
}

export interface Verdict {
  readonly tone: 'good' | 'warn' | 'bad';
  readonly text: string;
}

export function describeScope({ range, selectors }: Findings): string[] {
  const outside = Date.now() - range.endMs > CLOCK_SLACK_MS ? 'Older and newer' : 'Older';
  return [
    `This is judged ${describeRange(range)}. ${outside} data is not judged, and a wipe loses that too.`,
    ...(selectors.length > 0
      ? [`Targets outside ${selectors.join(' and ')} are not judged either.`]
      : []),
  ];
}

export function doubtsOf({ sets, warnings }: Findings): string[] {
  const doubts = warnings.map((warning) => `The answer may be partial: ${warning}`);
  return sets.length > 0
    ? doubts
    : [...doubts, 'No targets were found, so nothing is known to be safe to wipe.'];
}

/** Which replicas could be wiped, and what only the others hold. */
export function judgeSet(set: SetCoverage, findings: Findings): Verdict[] {
  const doubt = doubtAbout(set, findings);
  if (doubt)
    return [
      { tone: 'bad', text: `No replica is known to be safe to wipe: ${doubt}.` },
      ...set.replicas.flatMap(({ url, error }): Verdict[] =>
        error === undefined ? [] : [{ tone: 'bad', text: `${url}: ${error}` }],
      ),
    ];
  const needed = set.replicas.filter(({ only }) => only.length > 0);
  const spare = set.replicas.filter(({ only }) => only.length === 0).map(({ url }) => url);
  const verdicts = needed.map(
    (replica): Verdict => ({
      tone: 'warn',
      text: `Keep ${replica.url}: only it holds ${describeOnly(replica)}.`,
    }),
  );
  if (spare.length > 0) {
    const limit = spare.length > 1 ? ', but only one of them' : '';
    verdicts.push({
      tone: 'good',
      text: `${spare.join(' or ')} could be wiped now with nothing lost${reservation(set, findings)}${limit}.`,
    });
  } else verdicts.push({ tone: 'warn', text: 'No replica can be wiped without a loss.' });
  return [
    ...verdicts,
    ...narrowing(set, findings).map((text): Verdict => ({ tone: 'warn', text })),
  ];
}

/** Whether a replica holds everything, so that its peers could be wiped. Only `good` means yes. */
export function judgeReplica(
  { url, holdsEverything }: ReplicaCoverage,
  set: SetCoverage,
  findings: Findings,
): Verdict {
  if (holdsEverything === false)
    return { tone: 'bad', text: `No: ${url} lacks scrapes that a peer holds.` };
  const doubt = doubtAbout(set, findings);
  if (doubt || holdsEverything !== true)
    return {
      tone: 'bad',
      text: `Unknown whether ${url} holds everything: ${doubt ?? 'the gateway cannot tell'}.`,
    };
  return { tone: 'good', text: `Yes: ${url} holds everything, ${describeRange(rangeInMs(set))}.` };
}

function doubtAbout(set: SetCoverage, { warnings }: Findings): string | undefined {
  const unread = set.replicas.filter(({ error }) => error !== undefined).map(({ url }) => url);
  if (unread.length > 0) return `${unread.join(' and ')} could not be read`;
  if (set.error !== undefined) return set.error;
  if (warnings.length > 0) return 'the answer may be partial';
  if (set.targets === 0) return 'no targets were found in this range';
  if (set.restricted) return 'this client may see only some of the targets';
  // Its twin may be missing from discovery, or stand in another set because of a wrong label.
  if (set.replicas.length < 2) return 'the set has no second replica to compare with';
  return undefined;
}

/** Where the replicas are known to hold more than was judged, the verdict itself says so. */
function reservation(
  { start, end, firstScrape = start }: SetCoverage,
  { selectors }: Findings,
): string {
  const hasMore = firstScrape < start || Date.now() - end * 1000 > CLOCK_SLACK_MS;
  return (selectors.length > 0 ? ' of these targets' : '') + (hasMore ? ' in this range' : '');
}

function describeOnly({ only, onlyTargets }: ReplicaCoverage): string {
  const [most] = longest(only, 1);
  if (only.length === 1) return describeStretch(most) + nameOne(most);
  return `${formatSeconds(secondsIn(only))} of ${plural(onlyTargets, 'target')}, in ${plural(only.length, 'stretch', 'stretches')}; the longest is ${describeStretch(most)}`;
}

function narrowing(set: SetCoverage, { range }: Findings): string[] {
  const own = rangeInMs(set);
  const isNarrower =
    own.startMs - range.startMs > CLOCK_SLACK_MS || range.endMs - own.endMs > CLOCK_SLACK_MS;
  return isNarrower ? [`This set was judged only ${describeRange(own)}.`] : [];
}

function describeRange({ startMs, endMs }: TimeRange): string {
  return `from ${formatSecond(startMs)} to ${formatSecond(endMs)}`;
}
