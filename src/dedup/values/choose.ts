// The second question, "whose values?". The answer is one replica's, where one will do.
import { type Labels, labelValue, METRIC_NAME, UP } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import type { SampleIndexes } from '../../model/samples.ts';
import { type DecodedSeries, withFirst } from '../decoded.ts';
import { type Flaw, FlawFinder } from '../flaws.ts';
import { type Candidate, endsWhilePresent, type Presence } from '../presence/presence.ts';
import { BucketChoices } from './buckets.ts';
import { isCalledCounter, isForRate } from './counters.ts';
import { withoutOtherCounters } from './different-counters.ts';
import { withRequired } from './required.ts';
import { ResetGuard } from './resets.ts';
import { changesOfUp, withoutContradictedZeros } from './up.ts';
import { weave } from './weave.ts';

export interface Choice {
  readonly valueIndexes: SampleIndexes;
  /** Why the first copy does not go out alone. */
  readonly flaw: Flaw | undefined;
  /** Fills were left out, as their copy counts something else than the one that was taken. */
  readonly hasDifferentCounters: boolean;
}

/** Chooses the values of each series of one query. */
export class ValueChooser {
  readonly #query: Query;
  readonly #buckets: BucketChoices;

  constructor(query: Query, charge: (bytes: number) => void) {
    this.#query = query;
    this.#buckets = new BucketChoices(charge);
  }

  choose(
    labels: Labels,
    series: DecodedSeries,
    presence: Presence,
    present: readonly Candidate[],
  ): Choice {
    const name = labelValue(labels, METRIC_NAME);
    // A client that is the leader itself merges the answer with its stored `up`. A peer's 1s between
    // its own 0s would make `up` alternate.
    const takesPeersUp = name === UP && !series.leaderIsCaller;
    const kept = takesPeersUp ? withoutContradictedZeros(series, present) : present;
    const candidates = withFirst(kept, series.denser);
    const valuesByCopy = candidates.map(({ valueIndexes }) => valueIndexes);
    const required = [
      ...presence.beginnings,
      ...(takesPeersUp ? changesOfUp(series, candidates) : []),
    ];

    // A scrape that is still running is worth waiting for only while the leader is sound.
    const isStrict = isForRate(this.#query) || candidates[0].isContradicted;
    const ends = isStrict ? series.ends.strict() : series.ends;
    const finder = new FlawFinder(series, endsWhilePresent(ends, presence));
    const lenient = new FlawFinder(series, endsWhilePresent(series.ends, presence));
    const flawOf = (
      { valueIndexes, isContradicted }: Candidate,
      by: FlawFinder,
    ): Flaw | undefined =>
      by.flawOf(valueIndexes, valuesByCopy) ?? (isContradicted ? 'contradicted' : undefined);
    const firstFlaw = flawOf(candidates[0], finder);
    const flaw = series.denser === undefined ? firstFlaw : 'sparse';
    const peers = series.leaderIsCaller ? [] : candidates.slice(1);
    const alone = firstFlaw
      ? (
          peers.find((peer) => !flawOf(peer, finder)) ??
          peers.find((peer) => !flawOf(peer, lenient))
        )?.valueIndexes
      : valuesByCopy[0];
    const hasOwn = (at: number): boolean =>
      alone !== undefined && series.samples.indexAt(alone, series.samples.times[at]) !== undefined;
    if (alone && required.every(hasOwn))
      return { valueIndexes: alone, flaw, hasDifferentCounters: false };

    // Even for `resets(up[1h])`, a 0 that has to go out is no false reset.
    const isCounter = name !== UP && isCalledCounter(name, this.#query, series);
    const guard = new ResetGuard(series.samples, valuesByCopy, isCounter);
    let hasDifferentCounters = false;
    const mix = (base: SampleIndexes): SampleIndexes => {
      const order = [base, ...valuesByCopy.filter((copy) => copy !== base)];
      const chosen = alone ?? weave(series, order, finder, guard);
      const all = withRequired(series, chosen, required, isCounter);
      if (!isCounter || !series.isOneSet) return all;
      const same = withoutOtherCounters(series, order, all);
      hasDifferentCounters ||= same !== all;
      return same;
    };
    const valueIndexes = this.#buckets.share(labels, series.samples, valuesByCopy, () => {
      const base = alone ?? valuesByCopy.find((copy) => copy.length > 0) ?? valuesByCopy[0];
      const mixed = mix(base);
      if (!hasDifferentCounters || alone || series.leaderIsCaller) return mixed;
      return mix(fullestOf(valuesByCopy, lenient));
    });
    return { valueIndexes, flaw, hasDifferentCounters };
  }
}

/** The copy with the most values, of those that reach the end of the range. */
function fullestOf(copies: readonly SampleIndexes[], finder: FlawFinder): SampleIndexes {
  const filled = copies.filter((copy) => copy.length > 0);
  const reaching = filled.filter((own) => !filled.some((peer) => finder.missesEnd(own, peer)));
  return reaching.sort((a, b) => b.length - a.length)[0];
}
