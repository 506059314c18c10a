import { DEFAULT_ENCODE_OPTIONS } from '../../chunk/encode.ts';
import type { StringMap } from '../../config/types.ts';
import { Samples } from '../../model/samples.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import { asBackendError, timeoutError } from '../errors.ts';
import type { BackendQuery, StreamBackend } from './backend-stream.ts';
import { BackendStream, type StreamContext } from './backend-stream.ts';
import type { BackendSeries } from './sorter.ts';

export interface ReadToEndOptions {
  readonly lease: Lease;
  readonly headers: StringMap;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
  /** A stream counts as ended, and is closed, once this much of it has come. */
  readonly enoughBytes?: number;
  readonly onPartial?: StreamContext['onPartial'];
}

/** Reads one backend to its end, with no merge. Resolves to the ended stream, or rejects with a `BackendError`. */
export function readToEnd(
  backend: StreamBackend,
  backendQuery: BackendQuery,
  options: ReadToEndOptions,
  onSeries: (series: BackendSeries) => void = () => {},
): Promise<BackendStream> {
  const { lease, headers, signal, timeoutMs, enoughBytes = Infinity } = options;
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw asBackendError(signal.reason);
    const abort = (): void => stream.fail(asBackendError(signal.reason));
    const timer = setTimeout(() => stream.fail(timeoutError(timeoutMs)), timeoutMs);
    const takeSeries = (): void => {
      try {
        for (; stream.head; stream.shift()) onSeries(stream.head);
      } catch (error) {
        stream.fail(asBackendError(error));
      }
      if (stream.error) reject(stream.error);
      else if (stream.ended) resolve(stream);
      else if (stream.streamed && stream.receivedBytes >= enoughBytes) {
        stream.close();
        resolve(stream);
      } else return;
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    };
    const stream: BackendStream = new BackendStream(backend, backendQuery, {
      lease,
      headers,
      encodeOptions: DEFAULT_ENCODE_OPTIONS,
      samples: new Samples((bytes) => lease.borrow(bytes)),
      onPartial: options.onPartial,
      notify: () => queueMicrotask(takeSeries),
    });
    signal.addEventListener('abort', abort);
  });
}
