import {
  asBackendError,
  type BackendError,
  refusesCredentials,
  timeoutError,
} from '../backend/errors.ts';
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

/** Whether the server may just want the credentials that clients send, which a probe lacks. */
export function needsClientHeaders({ env }: Probed, error: BackendError | undefined): boolean {
  return refusesCredentials(error) && env.config.forward_headers.length > 0;
}

/** Probes backends in the background, one probe at a time for each. */
export class Prober {
  /** What each backend's probe has been doing, and since when. */
  readonly #states = new WeakMap<Probed, { is: 'new' | 'running' | 'failed'; sinceMs: number }>();

  /** How long the backend's probe has been running, or 0. */
  runningMs(backend: Probed): number {
    const state = this.#states.get(backend);
    return state?.is === 'running' ? performance.now() - state.sinceMs : 0;
  }

  /** Resolves to the error if a probe was due and failed. A probe that works counts as a read. */
  async probeIfDue(
    backend: Probed,
    { firstAfterMs, retryAfterMs, timeoutMs }: ProbeTimes,
  ): Promise<BackendError | undefined> {
    const state = this.#states.get(backend) ?? { is: 'new', sinceMs: performance.now() };
    this.#states.set(backend, state);
    const delayMs = { new: firstAfterMs, running: Infinity, failed: retryAfterMs }[state.is];
    if (performance.now() - state.sinceMs < delayMs) return undefined;
    this.#states.set(backend, { is: 'running', sinceMs: performance.now() });
    try {
      await probe(backend, timeoutMs);
      backend.readSucceeded();
      this.#states.delete(backend);
      return undefined;
    } catch (error) {
      this.#states.set(backend, { is: 'failed', sinceMs: performance.now() });
      return asBackendError(error);
    }
  }
}
