// What a person may do on the strength of coverage. Nothing is called safe while anything is in doubt.
import { plural, shorten } from '../../model/format.ts';
import type { TimeRange } from '../../model/time.ts';
import type { Metrics, ReplicaCoverage, SetCoverage } from './answer.ts';
import { formatSecond, formatSeconds, longest, nameOne, rangeInMs, secondsIn } from './words.ts';

/** Times this close count as the same, since clocks differ and an answer takes a while. */
const CLOCK_SLACK_MS = 60_000;
const MAX_NAMED_METRICS = 10;
const MAX_NAME_LENGTH = 120;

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
    'Metrics are compared by name, which can miss single series, or a metric that was dropped for part of a block.',
  ];
}

export function caveatsOf({ sets, warnings }: Findings): string[] {
  const caveats = warnings.map((warning) => `The answer may be partial: ${warning}`);
  return sets.length > 0
    ? caveats
    : [...caveats, 'No targets were found, so nothing is known to be safe to wipe.'];
}

/** Which replicas must be kept and why, and which could be wiped. */
export function judgeSet(set: SetCoverage, findings: Findings): Verdict[] {
  const keep = set.replicas.flatMap((replica) => reasonToKeep(replica, set) ?? []).map(warn);
  const unknown = whyUnknown(set, findings);
  if (unknown)
    return [
      { tone: 'bad', text: `No replica is known to be safe to wipe: ${unknown}.` },
      ...set.replicas.flatMap(({ url, error }): Verdict[] =>
        error === undefined ? [] : [{ tone: 'bad', text: `${url}: ${error}` }],
      ),
      ...keep,
    ];
  const spare = set.replicas
    .filter((replica) => !reasonToKeep(replica, set))
    .map((replica) => nameAndAddressOf(replica, set));
  const limit = spare.length > 1 ? ', but only one of them' : '';
  const text = `${spare.join(' or ')} could be wiped now with nothing lost${reservation(set, findings)}${limit}.`;
  return [
    ...keep,
    spare.length > 0
      ? { tone: 'good', text: text.replace(/^replica /, 'Replica ') }
      : warn('No replica can be wiped without a loss.'),
    ...narrowing(set, findings).map(warn),
  ];
}

/** Whether a replica holds everything, so that its peers could be wiped. Only `good` means yes. */
export function judgeReplica(
  { url, holdsEverything, missingMetrics }: ReplicaCoverage,
  set: SetCoverage,
  findings: Findings,
): Verdict {
  // A replica that was away lacks `up` too, and then the scrapes say more than a list of names.
  if (missingMetrics?.count && !missingMetrics.examples.some(({ name }) => name === 'up'))
    return {
      tone: 'bad',
      text: `No: ${url} lacks samples of ${plural(missingMetrics.count, 'metric')} that a peer holds: ${listMetrics(missingMetrics)}.`,
    };
  if (holdsEverything === false)
    return { tone: 'bad', text: `No: ${url} lacks scrapes that a peer holds.` };
  const unknown = whyUnknown(set, findings);
  if (unknown || holdsEverything !== true)
    return {
      tone: 'bad',
      text: `Unknown whether ${url} holds everything: ${unknown ?? 'the gateway cannot tell'}.`,
    };
  return { tone: 'good', text: `Yes: ${url} holds everything, ${describeRange(rangeInMs(set))}.` };
}

function whyUnknown(set: SetCoverage, { warnings }: Findings): string | undefined {
  const unread = set.replicas.filter(({ error }) => error !== undefined).map(({ url }) => url);
  if (unread.length > 0) return `${unread.join(' and ')} could not be read`;
  if (set.error !== undefined) return set.error;
  if (warnings.length > 0) return 'the answer may be partial';
  if (set.targets === 0) return 'no targets were found in this range';
  if (set.restricted) return 'this client may see only some of the targets';
  // Its twin may be missing from discovery, or stand in another set because of a wrong label.
  if (set.replicas.length < 2) return 'the set has no second replica to compare with';
  if (set.metricsError !== undefined)
    return `the metric names could not be compared (${set.metricsError})`;
  if (set.replicas.some(({ onlyMetrics }) => !onlyMetrics))
    return 'this gateway does not compare metric names, and needs an upgrade';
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

function warn(text: string): Verdict {
  return { tone: 'warn', text };
}

/** Unset if the replica is not known to have anything that its readable peers lack. */
function reasonToKeep(replica: ReplicaCoverage, set: SetCoverage): string | undefined {
  const { only, onlyTargets, onlyMetrics } = replica;
  const peers = set.replicas.filter((peer) => peer !== replica && peer.error === undefined);
  if (peers.length === 0 || (only.length === 0 && !onlyMetrics?.count)) return undefined;
  const names = peers.map((peer) => nameOf(peer, set));
  const peersLack = `${names.join(' and ')} ${peers.length > 1 ? 'lack' : 'lacks'}`;
  const sentences = [`Do not wipe ${nameOf(replica, set)}.`];
  if (only.length > 0) {
    const [most] = longest(only, 1);
    const which =
      only.length > 1
        ? `The longest of ${only.length} periods lasts ${formatSeconds(most.end - most.start)} and`
        : 'That period';
    sentences.push(
      `It has ${formatSeconds(secondsIn(only))} of data, for ${plural(onlyTargets, 'target')}, that ${peersLack}.`,
      `${which} starts at ${formatSecond(most.start * 1000)}, for ${plural(most.targets, 'target')}${nameOne(most)}.`,
    );
  }
  if (onlyMetrics?.count) {
    const [first] = onlyMetrics.examples;
    sentences.push(
      `It has samples of ${plural(onlyMetrics.count, 'metric')} that ${peersLack}: ${listMetrics(onlyMetrics)}.`,
      `Only it has ${shorten(first.name, MAX_NAME_LENGTH)} ${describeRange(rangeInMs(first))}.`,
    );
  }
  return sentences.join(' ');
}

function listMetrics({ count, examples }: Metrics): string {
  const shown = examples
    .slice(0, MAX_NAMED_METRICS)
    .map(({ name }) => shorten(name, MAX_NAME_LENGTH));
  if (count > shown.length) shown.push(`and ${count - shown.length} more`);
  return shown.join(', ');
}

/** "replica a", or its URL if its replica labels do not tell it from its peers. */
function nameOf(replica: ReplicaCoverage, set: SetCoverage): string {
  const labelOf = ({ labels }: ReplicaCoverage): string => Object.values(labels).join('/');
  const label = labelOf(replica);
  const isUnique = set.replicas.every((peer) => peer === replica || labelOf(peer) !== label);
  // A bound client gets "replica 1" in place of the URL, which is a name already.
  return label && isUnique && !replica.url.startsWith('replica ')
    ? `replica ${label}`
    : replica.url;
}

/** Whoever wipes a disk must not be in any doubt about which server is meant. */
function nameAndAddressOf(replica: ReplicaCoverage, set: SetCoverage): string {
  const name = nameOf(replica, set);
  return name === replica.url ? name : `${name} at ${replica.url}`;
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
