// The second question, "whose values?". The answer is one replica's, where one will do.
import { type Labels, labelValue, METRIC_NAME } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { firstFrom, type SampleIndexes } from '../../model/samples.ts';
import { Coverage, type Flaw } from '../coverage.ts';
import type { DecodedSeries } from '../decoded.ts';
import { UP } from '../evidence.ts';
import { type Candidate, endsWhilePresent, type Presence } from '../presence/presence.ts';
import { BucketChoices } from './buckets.ts';
import { areDifferentCounters, isCalledCounter, isForRate } from './counters.ts';
import { ResetGuard } from './resets.ts';
import { changesOfUp, withoutContradictedZeros } from './up.ts';
import { weave } from './weave.ts';

export interface Choice {
  readonly values: SampleIndexes;
  /** Why the first copy does not go out alone. */
  readonly flaw: Flaw | undefined;
  /** A copy was left out as it counts something else than the one that was taken. */
  readonly hasDifferentCounters: boolean;
}

/** Chooses the values of each series of one query. */
export class ValueChooser {
  readonly #query: Query;
  readonly #buckets: BucketChoices;

  constructor(query: Query, hold: (bytes: number) => void) {
    this.#query = query;
    this.#buckets = new BucketChoices(hold);
  }

  choose(
    labels: Labels,
    series: DecodedSeries,
    presence: Presence,
    present: readonly Candidate[],
  ): Choice {
    const name = labelValue(labels, METRIC_NAME);
    // A reader that is the leader has its own zeros, and a peer's 1 between them would flap.
    const mendsUp = name === UP && !series.leaderIsReader;
    const candidates = mendsUp ? withoutContradictedZeros(series, present) : present;
    const copies = candidates.map(({ values }) => values);
    const required = [...presence.beginnings, ...(mendsUp ? changesOfUp(series, candidates) : [])];

    // A scrape that is still running is worth waiting for only while the leader is sound.
    const isStrict = isForRate(this.#query) || candidates[0].isContradicted;
    const ends = isStrict ? series.ends.strict() : series.ends;
    const coverage = new Coverage(series, endsWhilePresent(ends, presence));
    const patient = new Coverage(series, endsWhilePresent(series.ends, presence));
    const flawOf = ({ values, isContradicted }: Candidate, by: Coverage): Flaw | undefined =>
      by.flawOf(values, copies) ?? (isContradicted ? 'contradicted' : undefined);
    const flaw = flawOf(candidates[0], coverage);
    const peers = series.leaderIsReader ? [] : candidates.slice(1);
    const alone = flaw
      ? (
          peers.find((peer) => !flawOf(peer, coverage)) ??
          peers.find((peer) => !flawOf(peer, patient))
        )?.values
      : copies[0];
    const hasOwn = (at: number): boolean =>
      alone !== undefined && series.samples.indexAt(alone, series.samples.times[at]) !== undefined;
    if (alone && required.every(hasOwn))
      return { values: alone, flaw, hasDifferentCounters: false };

    const isCounter = isCalledCounter(name, this.#query, series);
    const filled = copies.filter((values) => values.length > 0);
    const usable = isCounter ? ofOneCounter(series, filled, alone) : filled;
    const values = this.#buckets.share(labels, series.samples, copies, () => {
      const guard = new ResetGuard(series.samples, usable, isCounter);
      const isUsable = (at: number): boolean =>
        usable.some((own) => series.samples.indexAt(own, series.samples.times[at]) === at);
      const chosen = alone ?? weave(series, usable, coverage, guard);
      return withRequired(series, chosen, required.filter(isUsable), isCounter);
    });
    return { values, flaw, hasDifferentCounters: usable.length < filled.length };
  }
}

/** The copies that count the same thing as the best one: the fullest of those that reach the end. */
function ofOneCounter(
  series: DecodedSeries,
  copies: SampleIndexes[],
  alone: SampleIndexes | undefined,
): SampleIndexes[] {
  if (!series.isOneSet || copies.length < 2) return copies;
  const coverage = new Coverage(series, series.ends);
  const fullest = copies
    .filter((own) => !copies.some((peer) => coverage.missesEnd(own, peer)))
    .sort((a, b) => b.length - a.length)[0];
  const best = alone ?? (series.leaderIsReader ? copies[0] : fullest);
  return copies.filter((own) => own === best || !areDifferentCounters(series, best, own));
}

/**
 * Puts in the samples at which the series changes, so that it does so on time whichever replica was
 * chosen. Each takes the place of a chosen sample that follows too closely to be another scrape.
 */
function withRequired(
  { samples, intervals, leaderIsReader }: DecodedSeries,
  chosen: SampleIndexes,
  required: number[],
  isCounter: boolean,
): SampleIndexes {
  if (required.length === 0) return chosen;
  const { times, values } = samples;
  const all: number[] = [];
  let next = 0;
  const takeUntil = (end: number): void => {
    while (next < end) all.push(chosen[next++]);
  };
  for (const at of required.sort((a, b) => times[a] - times[b])) {
    takeUntil(firstFrom(times, chosen, times[at]));
    const [before, after] = [all[all.length - 1], chosen[next]];
    const isDoubled = times[after] - times[at] < intervals.at(times[at]) / 2;
    const fakesReset =
      values[at] > values[after] ||
      (values[at] < values[before] && values[before] <= values[after]);
    if (times[before] === times[at] || times[after] === times[at]) continue;
    if ((isCounter && fakesReset) || (isDoubled && leaderIsReader)) continue;
    all.push(at);
    if (isDoubled) next++;
  }
  takeUntil(chosen.length);
  return Int32Array.from(all);
}
