import type { RangeEnds } from '../../dedup/range-ends.ts';
import type { Labels } from '../../model/labels.ts';
import type { Samples } from '../../model/samples.ts';
import { copiesOf, unlessCorrupt } from '../merge/copies.ts';
import type { Input, MergedReplica } from '../merge/inputs.ts';
import type { Merger } from '../merge/merge.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { type History, historiesOf, joinHistories, NO_HISTORY } from './history.ts';

/** Gets a history for each live replica of a set that has the target. */
export type OnTarget = (
  labels: Labels,
  replicas: readonly MergedReplica[],
  histories: readonly History[],
) => void;

/** Takes the place of deduplication in a merge of the replicas' `up` series, and sends nothing on. */
export class Survey implements Merger {
  readonly #samples: Samples;
  readonly #endsOf: (set: SetPlan) => RangeEnds;
  readonly #onTarget: OnTarget;
  #live = new Map<SetPlan, MergedReplica[]>();
  /** The live replicas that have been so since the first series. */
  #unbroken: readonly MergedReplica[] = [];

  constructor(samples: Samples, endsOf: (set: SetPlan) => RangeEnds, onTarget: OnTarget) {
    this.#samples = samples;
    this.#endsOf = endsOf;
    this.#onTarget = onTarget;
  }

  /** After the last series: whether all of this replica's were seen. */
  hasRead(replica: ReplicaPlan): boolean {
    return this.#unbroken.some(({ plan }) => plan === replica);
  }

  reset(live: readonly MergedReplica[], anyMerged: boolean): void {
    this.#unbroken = anyMerged ? this.#unbroken.filter((each) => live.includes(each)) : live;
    this.#live = new Map(live.map(({ set }) => [set, live.filter((each) => each.set === set)]));
  }

  merge(labels: Labels, inputs: readonly Input[]): number {
    const all = copiesOf(inputs);
    const historiesIn = (set: SetPlan): [MergedReplica[], History[]] => {
      const copies = all.filter((copy) => copy.set === set);
      const live = this.#live.get(set) ?? [];
      const histories = live.map(() => NO_HISTORY);
      historiesOf(copies, this.#samples, this.#endsOf(set)).forEach((history, i) => {
        const at = live.indexOf(copies[i].replica);
        histories[at] = joinHistories(histories[at], history);
      });
      return [live, histories];
    };
    const found = unlessCorrupt(all, () =>
      [...new Set(all.map(({ set }) => set))].map(historiesIn),
    );
    this.#samples.clear();
    for (const [live, histories] of found ?? []) this.#onTarget(labels, live, histories);
    return found ? 1 : 0;
  }

  take(): boolean {
    return false;
  }

  finish(): boolean {
    return false;
  }
}
