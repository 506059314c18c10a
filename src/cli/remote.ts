import { HttpClient } from '../backend/client/http-client.ts';
import { makeTarget } from '../backend/client/target.ts';
import { asBackendError } from '../backend/errors.ts';
import { openReply, type Reply } from '../backend/stream/reply.ts';
import { DEFAULT_ENCODE_OPTIONS } from '../chunk/encode.ts';
import { parseAddress } from '../config/address.ts';
import { UsageError } from '../model/errors.ts';
import type { Query } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Series } from '../model/series.ts';
import { formatDuration } from '../model/units.ts';
import { PARTIAL_FRAME_HEADERS } from '../wire/frames.ts';
import { NO_EDITS } from '../wire/labels.ts';
import { encodeRequest, REQUEST_HEADERS } from '../wire/request.ts';

const MAX_FRAME_BYTES = 1024 ** 3;
/** In bytes and not in series, because one frame of a long series can hold a megabyte. */
const PAUSE_ABOVE_BYTES = 256 * 1024;

interface RemoteOptions {
  /** How long the endpoint may stay silent. */
  readonly idleMs: number;
  /** Called if a gateway's answer lacks optional groups. */
  readonly onPartial?: (groups: string) => void;
}

export interface ClientFlags {
  readonly dedup?: boolean;
  readonly header?: readonly string[];
  readonly bearerTokenFile?: string;
  readonly caFile?: string;
  readonly certFile?: string;
  readonly keyFile?: string;
}

export function clientOf(text: string, flags: ClientFlags): HttpClient {
  const address = parseAddress(text);
  if (address?.lookup !== 'none')
    throw new UsageError('expected a URL such as http://localhost:9201');
  const { url } = address;
  if (flags.dedup !== undefined) url.searchParams.set('dedup', String(flags.dedup));
  const headers = (flags.header ?? []).map((header) => {
    const [, name, value] = /^([\w-]+)\s*[:=]\s*(.*)$/.exec(header) ?? [];
    if (!name) throw new UsageError('--header: expected "Name: value"');
    return [name, value];
  });
  const settings = {
    headers: Object.fromEntries(headers),
    bearer_token_file: flags.bearerTokenFile,
    tls_config: { ca_file: flags.caFile, cert_file: flags.certFile, key_file: flags.keyFile },
  };
  const target = makeTarget(url, settings, {});
  // A path is the endpoint itself, unless it is what remains of a route or a page, or the server
  // shows it to be a page.
  const readPath = url.pathname.endsWith('/') ? target.readPath : url.pathname + url.search;
  return new HttpClient({ ...target, readPath });
}

/**
 * Reads any remote-read endpoint, and yields its series as they come: a long one may come in
 * parts. Throws unless the answer is complete.
 */
export async function* readRemote(
  client: HttpClient,
  query: Query,
  { idleMs, onPartial }: RemoteOptions,
): AsyncGenerator<Series> {
  await client.locateApi({ timeoutMs: idleMs });
  const queue: Series[] = [];
  let queuedBytes = 0;
  let reply: Reply | undefined;
  let outcome: 'complete' | Error | undefined;
  let wake = (): void => {};
  const finish = (result: 'complete' | Error): void => {
    outcome ??= result;
    wake();
  };
  const body = encodeRequest(query, ['streamed', 'samples']);
  const exchange = client.send(
    {
      method: 'POST',
      path: client.target.readPath,
      headers: { ...REQUEST_HEADERS, ...PARTIAL_FRAME_HEADERS },
      body,
    },
    {
      onStart(_, headers) {
        reply = openReply(headers, {
          edits: NO_EDITS,
          onSeries: ({ labels, chunks }) => queue.push({ labels, chunks: [chunks] }),
          onPartial,
          charge: () => {},
          isClosed: () => outcome !== undefined,
          maxFrameBytes: MAX_FRAME_BYTES,
          encodeOptions: DEFAULT_ENCODE_OPTIONS,
          samples: new Samples(),
        });
      },
      onData(piece) {
        reply?.push(piece);
        queuedBytes += piece.length;
        if (queuedBytes > PAUSE_ABOVE_BYTES) exchange.pause();
        wake();
      },
      onEnd() {
        Promise.resolve(reply?.end()).then(
          () => finish('complete'),
          (error) => finish(asBackendError(error)),
        );
      },
      onError: finish,
    },
  );
  try {
    for (;;) {
      while (queue.length > 0) yield* queue.splice(0);
      if (outcome === 'complete') return;
      if (outcome) throw outcome;
      queuedBytes = 0;
      // The timer runs only here, so time that the caller spends on a series does not count.
      const timer = setTimeout(
        () => finish(new Error(`silent for ${formatDuration(idleMs)}; see --timeout`)),
        idleMs,
      );
      await new Promise<void>((resolve) => {
        wake = resolve;
        exchange.resume();
      });
      clearTimeout(timer);
    }
  } finally {
    exchange.cancel();
  }
}
