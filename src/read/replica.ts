// One replica as a `Querier`. A failure here is thrown as it is: failover is its set's business.
import { asBackendError, type BackendError } from '../backend/errors.ts';
import { BackendStream } from '../backend/stream/backend-stream.ts';
import { DEFAULT_ENCODE_OPTIONS, type EncodeOptions } from '../chunk/encode.ts';
import type { Series } from '../model/series.ts';
import { Wakeup } from '../runtime/scheduler.ts';
import type { Notify, Reply } from './fanout/fan-out.ts';
import type { ReplicaPlan } from './plan/plan.ts';
import type { Answer, Querier, Question, SelectOptions } from './querier.ts';
import type { RequestContext } from './request.ts';

interface ReplicaOptions extends SelectOptions {
  readonly notify?: Notify;
  readonly encodeOptions?: EncodeOptions;
}

export const replica = {
  select: (plan: ReplicaPlan, request: RequestContext, options: ReplicaOptions = {}) =>
    new SeriesReply(plan, request, options),
  async ask<T>(plan: ReplicaPlan, request: RequestContext, question: Question<T>) {
    return [{ replica: plan, value: await question.send(plan, question.signal ?? request.signal) }];
  },
} satisfies Querier<ReplicaPlan>;

/** A replica's series, in one stream for each of its backend queries. A merge takes from those directly. */
export class SeriesReply implements Reply, AsyncIterable<Series[]> {
  readonly startedMs = performance.now();
  readonly streams: readonly BackendStream[];
  readonly #plan: ReplicaPlan;
  readonly #signal: AbortSignal;
  readonly #filter: SelectOptions['filter'];
  #wakeup: Wakeup | undefined;

  constructor(plan: ReplicaPlan, request: RequestContext, options: ReplicaOptions) {
    const { backend, queries } = plan;
    const { lease, headers, samples, report } = request;
    const { notify = () => this.#wakeup?.ring(), encodeOptions = DEFAULT_ENCODE_OPTIONS } = options;
    const onPartial = (name: string, groups: string): void =>
      report.backendPartial(backend.group, name, groups);
    const context = { lease, headers, samples, encodeOptions, notify, onPartial };
    this.#plan = plan;
    this.#signal = options.signal ?? request.signal;
    this.#filter = options.filter;
    this.streams = queries.map((query) => new BackendStream(backend, query, context));
  }

  get error(): BackendError | undefined {
    return this.streams.find(({ error }) => error)?.error;
  }

  get isReady(): boolean {
    return this.streams.every(({ head, ended }) => head !== undefined || ended);
  }

  get downloaded(): boolean {
    return this.streams.every(({ downloaded }) => downloaded);
  }

  get isEmpty(): boolean {
    return this.streams.every(({ receivedSeries }) => receivedSeries === 0);
  }

  get bytes(): number {
    return this.streams.reduce((sum, stream) => sum + stream.receivedBytes, 0);
  }

  get activeMs(): number {
    return Math.max(...this.streams.map((stream) => stream.activeMs(performance.now())));
  }

  get silentMs(): number {
    return Math.max(...this.streams.map((stream) => stream.silentMs(performance.now())));
  }

  get lacksSlot(): boolean {
    return this.streams.some(({ answered }) => !answered) && this.#plan.backend.slots.hasStalled;
  }

  fail(error: BackendError): void {
    this.streams[0].fail(error);
  }

  close(): void {
    for (const stream of this.streams) stream.close();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Series[]> {
    const wakeup = new Wakeup();
    const onAbort = (): void => wakeup.ring();
    this.#wakeup = wakeup;
    this.#signal.addEventListener('abort', onAbort);
    try {
      for (;;) {
        if (this.#signal.aborted) throw asBackendError(this.#signal.reason);
        const batch = this.#takeReady();
        if (this.error) throw this.error;
        if (batch.length > 0) yield batch;
        else if (this.streams.every(({ ended }) => ended)) return;
        else await wakeup.sleep(Infinity);
      }
    } finally {
      this.#signal.removeEventListener('abort', onAbort);
      this.close();
    }
  }

  #takeReady(): Series[] {
    const [{ order }] = this.#plan.queries;
    const batch: Series[] = [];
    while (this.isReady) {
      const heads = this.streams.flatMap(({ head }) => head ?? []);
      const [least] = heads.sort((a, b) => order(a.labels, b.labels));
      if (!least) break;
      const same = heads.filter(({ labels }) => order(labels, least.labels) === 0);
      for (const stream of this.streams) if (same.some((s) => s === stream.head)) stream.shift();
      if (this.#filter?.(least.labels) === false) continue;
      batch.push({ labels: least.labels, chunks: same.flatMap(({ chunks }) => chunks) });
    }
    return batch;
  }
}

/** A replica's answer to a question. It shows no progress until it is all there. */
export class AnswerReply<T> implements Reply {
  readonly startedMs = performance.now();
  readonly bytes = 0;
  readonly activeMs = 0;
  readonly lacksSlot = false;
  answers: Answer<T>[] = [];
  error: BackendError | undefined;
  isEmpty = true;
  isReady = false;
  readonly #abort = new AbortController();
  readonly #notify: Notify;

  constructor(
    ask: (signal: AbortSignal) => Promise<Answer<T>[]>,
    question: Question<T>,
    notify: Notify,
  ) {
    this.#notify = notify;
    ask(this.#abort.signal).then(
      (answers) => {
        this.answers = answers;
        this.isEmpty = answers.every(({ value }) => question.isEmpty(value));
        this.isReady = true;
        notify(false);
      },
      (cause) => this.fail(asBackendError(cause)),
    );
  }

  get downloaded(): boolean {
    return this.isReady;
  }

  get silentMs(): number {
    return this.isReady ? 0 : performance.now() - this.startedMs;
  }

  fail(error: BackendError): void {
    if (this.#abort.signal.aborted) return;
    this.error = error;
    this.#abort.abort(error);
    this.#notify(true);
  }

  close(): void {
    if (!this.isReady) this.#abort.abort();
  }
}
