import { asBackendError, type BackendError, timeoutError } from '../backend/errors.ts';
import { BackendStream, type StreamBackend } from '../backend/stream/backend-stream.ts';
import { DEFAULT_ENCODE_OPTIONS } from '../chunk/encode.ts';
import { compareLabels, METRIC_NAME } from '../model/labels.ts';
import type { Matcher } from '../model/matchers.ts';
import type { ResponseType } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import { NO_EDITS } from '../wire/labels.ts';
import type { Environment } from './environment.ts';

const RANGE_MS = 60_000;
/** A probe stops here. Its answer is buffered for sorting, and `up` can have very many series. */
const ENOUGH_BYTES = 1024 * 1024;

interface Probed extends StreamBackend {
  readonly env: Environment;
  readSucceeded(): void;
}

type ProbeTimes = Readonly<Record<'firstAfterMs' | 'retryAfterMs' | 'timeoutMs', number>>;

export interface ProbeResult {
  readonly responseType: ResponseType;
  readonly latencyMs: number;
}

/** A small real read: the last minute of `up`. Rejects with a `BackendError`. */
export async function probe(backend: Probed, timeoutMs: number): Promise<ProbeResult> {
  const { budget, hop, signal } = backend.env;
  const matchers: Matcher[] = [{ name: METRIC_NAME, op: '=', value: 'up' }];
  if (backend.identity && backend.identity.kind !== 'other') matchers.push(hop);
  const query = { range: { startMs: Date.now() - RANGE_MS, endMs: Date.now() }, matchers };
  const unedited = { rules: [], edits: NO_EDITS, order: compareLabels, sortAll: true, dedup: true };
  if (signal.aborted) throw asBackendError(signal.reason);

  let wake = (): void => {};
  const lease = budget.lease((error) => stream.fail(asBackendError(error)));
  const context = {
    lease,
    headers: {},
    encodeOptions: DEFAULT_ENCODE_OPTIONS,
    samples: new Samples((bytes) => lease.borrow(bytes)),
    notify: () => wake(),
  };
  const stream: BackendStream = new BackendStream(backend, { query, ...unedited }, context);
  const timer = setTimeout(() => stream.fail(timeoutError(timeoutMs)), timeoutMs);
  const abort = (): void => stream.fail(asBackendError(signal.reason));
  signal.addEventListener('abort', abort);
  try {
    while (!stream.ended && !(stream.streamed && stream.receivedBytes >= ENOUGH_BYTES)) {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
      while (stream.head) stream.shift();
      if (stream.error) throw stream.error;
    }
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
    stream.close();
    lease.release();
  }
  return { responseType: stream.streamed ? 'streamed' : 'samples', latencyMs: stream.activeMs(0) };
}

/** Probes backends in the background, one probe at a time for each. */
export class Prober {
  readonly #dueMs = new WeakMap<Probed, number>();

  /** Resolves to the error if a probe was due and failed. A probe that works counts as a read. */
  async probeIfDue(
    backend: Probed,
    { firstAfterMs, retryAfterMs, timeoutMs }: ProbeTimes,
  ): Promise<BackendError | undefined> {
    const dueMs = this.#dueMs.get(backend) ?? performance.now() + firstAfterMs;
    const isDue = performance.now() >= dueMs;
    this.#dueMs.set(backend, isDue ? Infinity : dueMs);
    if (!isDue) return undefined;
    try {
      await probe(backend, timeoutMs);
      backend.readSucceeded();
      this.#dueMs.delete(backend);
      return undefined;
    } catch (error) {
      this.#dueMs.set(backend, performance.now() + retryAfterMs);
      return asBackendError(error);
    }
  }
}
