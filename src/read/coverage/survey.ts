import { asBackendError } from '../../backend/errors.ts';
import { CorruptCopyError } from '../../dedup/copy.ts';
import type { RangeEnds } from '../../dedup/range-ends.ts';
import type { LabelOrder, Labels } from '../../model/labels.ts';
import type { Samples } from '../../model/samples.ts';
import type { FanOut } from '../fanout/fan-out.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import type { BatchSource, FillResult } from '../merge/batches.ts';
import { copiesOf, type Input } from '../merge/copies.ts';
import { MergeInputs } from '../merge/merge-inputs.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import { type History, historiesOf, joinHistories, NO_HISTORY } from './history.ts';

const BATCH_MS = 2;

export interface SurveyOptions {
  readonly order: LabelOrder;
  readonly samples: Samples;
  readonly endsOf: (set: SetPlan) => RangeEnds;
  readonly admit: (labels: Labels) => boolean;
  /** Gets a history for each live replica of a set that has the target. */
  readonly onTarget: (
    labels: Labels,
    replicas: readonly ReplicaStreams[],
    histories: readonly History[],
  ) => void;
}

/** Walks the replicas' `up` series side by side, as a merge does, but sends nothing on. */
export class Survey implements BatchSource<never> {
  readonly pendingLookup = undefined;
  readonly #fanOut: FanOut;
  readonly #options: SurveyOptions;
  readonly #inputs: MergeInputs;
  #live = new Map<SetPlan, ReplicaStreams[]>();
  /** The live replicas that have been so since the first series. */
  #unbroken: ReplicaStreams[] = [];

  constructor(fanOut: FanOut, options: SurveyOptions) {
    this.#fanOut = fanOut;
    this.#options = options;
    this.#inputs = new MergeInputs(options.order);
  }

  /** After the last series: whether all of this replica's were seen. */
  hasRead(replica: ReplicaPlan): boolean {
    return this.#unbroken.some(({ plan }) => plan === replica);
  }

  waitForData(): Promise<void> {
    return this.#fanOut.wait();
  }

  fill(): FillResult {
    const inputs = this.#inputs;
    for (const endMs = performance.now() + BATCH_MS; performance.now() < endMs; ) {
      if (this.#fanOut.needsReview) this.#reviewReplicas();
      const isReady = inputs.advance();
      if (this.#fanOut.needsReview) continue;
      if (!isReady) return 'starved';
      const next = inputs.pop();
      if (!next) return 'done';
      if (!this.#options.admit(next.labels) || this.#visit(next.labels, next.items))
        inputs.consume(1, next.labels);
    }
    return 'more';
  }

  /** False if a copy is corrupt. Its replica is then failed, and the series comes up again. */
  #visit(labels: Labels, inputs: readonly Input[]): boolean {
    const { samples, endsOf, onTarget } = this.#options;
    const all = copiesOf(inputs);
    const found: [ReplicaStreams[], History[]][] = [];
    try {
      for (const set of new Set(all.map((copy) => copy.set))) {
        const copies = all.filter((copy) => copy.set === set);
        const live = this.#live.get(set) ?? [];
        const histories = live.map(() => NO_HISTORY);
        historiesOf(copies, samples, endsOf(set)).forEach((history, i) => {
          const at = live.indexOf(copies[i].replica);
          histories[at] = joinHistories(histories[at], history);
        });
        found.push([live, histories]);
      }
    } catch (error) {
      const corrupt = error instanceof CorruptCopyError && all.find((copy) => copy === error.copy);
      if (!corrupt) throw error;
      corrupt.replica.streams[0].fail(asBackendError(error));
      return false;
    } finally {
      samples.clear();
    }
    for (const [live, histories] of found) onTarget(labels, live, histories);
    return true;
  }

  #reviewReplicas(): void {
    const { anyConsumed } = this.#inputs;
    const live = this.#fanOut.review(anyConsumed);
    this.#unbroken = anyConsumed ? this.#unbroken.filter((each) => live.includes(each)) : live;
    this.#live = new Map(live.map(({ set }) => [set, live.filter((each) => each.set === set)]));
    this.#inputs.reset(live);
  }
}
