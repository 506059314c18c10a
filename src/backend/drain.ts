import { DEFAULT_CUT } from '../chunk/cut.ts';
import type { Lease } from '../model/budget.ts';
import type { StringMap } from '../model/config.ts';
import { Samples } from '../model/samples.ts';
import { formatDuration } from '../model/units.ts';
import type { Backend } from './backend.ts';
import { asBackendError, BackendError } from './errors.ts';
import { type Ask, Feed } from './feed.ts';
import type { Incoming } from './sorter.ts';

export interface DrainOptions {
  readonly lease: Lease;
  readonly headers: StringMap;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
}

/** Reads one backend to its end, with no merge. Gives the spent feed, or rejects with a `BackendError`. */
export function drain(
  backend: Backend,
  ask: Ask,
  options: DrainOptions,
  onSeries: (series: Incoming) => void = () => {},
): Promise<Feed> {
  const { lease, headers, signal, timeoutMs } = options;
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw asBackendError(signal.reason);
    const abort = (): void => feed.fail(asBackendError(signal.reason));
    const timer = setTimeout(() => {
      feed.fail(new BackendError('timeout', `no answer within ${formatDuration(timeoutMs)}`));
    }, timeoutMs);
    const look = (): void => {
      try {
        for (; feed.head; feed.shift()) onSeries(feed.head);
      } catch (error) {
        feed.fail(asBackendError(error));
      }
      if (feed.error) reject(feed.error);
      else if (feed.ended) resolve(feed);
      else return;
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    };
    const feed: Feed = new Feed(backend, ask, {
      lease,
      headers,
      cut: DEFAULT_CUT,
      samples: new Samples((bytes) => lease.borrow(bytes)),
      notify: () => queueMicrotask(look),
    });
    signal.addEventListener('abort', abort);
  });
}
