import { DEFAULT_SAMPLES_PER_CHUNK } from '../model/config.ts';
import { compareLabels, METRIC_NAME } from '../model/labels.ts';
import type { Matcher } from '../model/matchers.ts';
import type { ResponseType } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import { formatDuration } from '../model/units.ts';
import type { Backend } from './backend.ts';
import { asBackendError, BackendError } from './errors.ts';
import { Feed } from './feed.ts';

const RANGE_MS = 60_000;

export interface ProbeResult {
  readonly responseType: ResponseType;
  readonly latencyMs: number;
}

/** A small real read: the last minute of `up`. Rejects with a `BackendError`. */
export function probe(backend: Backend, timeoutMs: number): Promise<ProbeResult> {
  const { budget, hop, signal } = backend.env;
  const matchers: Matcher[] = [{ name: METRIC_NAME, op: '=', value: 'up' }];
  if (backend.identity?.kind !== 'other') matchers.push(hop);
  const query = { range: { startMs: Date.now() - RANGE_MS, endMs: Date.now() }, matchers };

  return new Promise((resolve, reject) => {
    const lease = budget.lease((error) => feed.fail(asBackendError(error)));
    const stop = (): void =>
      feed.fail(new BackendError('timeout', `no answer within ${formatDuration(timeoutMs)}`));
    const timer = setTimeout(stop, timeoutMs);
    signal.addEventListener('abort', stop);
    const look = (): void => {
      while (feed.head) feed.shift();
      if (feed.error) reject(feed.error);
      else if (!feed.ended) return;
      resolve({
        responseType: feed.streamed ? 'streamed' : 'samples',
        latencyMs: feed.activeMs(0),
      });
      clearTimeout(timer);
      signal.removeEventListener('abort', stop);
      lease.release();
    };
    const feed: Feed = new Feed(
      backend,
      { query, rules: [], order: compareLabels, sortAll: true, dedup: true },
      {
        lease,
        headers: {},
        cut: { samplesPerChunk: DEFAULT_SAMPLES_PER_CHUNK, maxBytes: Infinity },
        samples: new Samples(),
        notify: () => queueMicrotask(look),
      },
    );
  });
}
