import type { StreamBackend } from '../backend/stream/backend-stream.ts';
import { readToEnd } from '../backend/stream/read-to-end.ts';
import { compareLabels, METRIC_NAME } from '../model/labels.ts';
import type { Matcher } from '../model/matchers.ts';
import type { ResponseType } from '../model/query.ts';
import { NO_EDITS } from '../wire/labels.ts';
import type { Environment } from './environment.ts';
import type { Identity } from './identity.ts';

const RANGE_MS = 60_000;
/** The answer is held, as it need not be in order, and a large fleet has much of `up`. */
const ENOUGH_BYTES = 1024 * 1024;

interface Probed extends StreamBackend {
  readonly env: Environment;
  readonly identity: Identity | undefined;
}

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

  const backendQuery = {
    query,
    rules: [],
    edits: NO_EDITS,
    order: compareLabels,
    sortAll: true,
    dedup: true,
  };
  const stop = new AbortController();
  const abort = (): void => stop.abort(signal.reason);
  const lease = budget.lease((error) => stop.abort(error));
  signal.addEventListener('abort', abort);
  try {
    const stream = await readToEnd(backend, backendQuery, {
      lease,
      headers: {},
      signal: stop.signal,
      timeoutMs,
      enoughBytes: ENOUGH_BYTES,
    });
    return {
      responseType: stream.streamed ? 'streamed' : 'samples',
      latencyMs: stream.activeMs(0),
    };
  } finally {
    signal.removeEventListener('abort', abort);
    lease.release();
  }
}
