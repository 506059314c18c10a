import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { constants, createGzip } from 'node:zlib';
import type { RequestContext } from '../read/request.ts';
import { yieldToScheduler } from '../runtime/scheduler.ts';
import { negotiateGzip, ResponseWriter } from './response-writer.ts';

const PIECE_LENGTH = 128 * 1024;

/**
 * Sends the text that `find` gives in parts. All of it is turned into bytes before any is sent, so
 * that it has a length. A slow client then holds only the bytes that it has yet to read.
 */
export async function sendText(
  outgoing: ServerResponse,
  request: RequestContext,
  { contentType, mayCompress }: { contentType: string; mayCompress?: boolean },
  find: () => Promise<Iterable<string>>,
): Promise<void> {
  let pieces = await find().then((parts) => encode(parts, request));
  const compresses = mayCompress && negotiateGzip(outgoing);
  if (compresses) {
    const gzip = createGzip({ level: constants.Z_BEST_SPEED });
    pieces = await Readable.from(pieces).pipe(gzip).toArray();
  }
  const writer = new ResponseWriter(outgoing, request, {
    'content-type': contentType,
    ...(compresses && { 'content-encoding': 'gzip' }),
  });
  // Only the uncompressed bytes were charged, and those are released when the request ends.
  await writer.end(pieces, compresses ? undefined : (bytes) => request.lease.add(-bytes));
}

async function encode(parts: Iterable<string>, request: RequestContext): Promise<Buffer[]> {
  const { lease, queryBytes } = request;
  const pieces: Buffer[] = [];
  let text = '';
  let heldBytes = queryBytes;
  const flush = (): void => {
    const piece = Buffer.from(text);
    text = '';
    pieces.push(piece);
    // The bytes take the place of the items that they are made of, which are charged already.
    heldBytes += piece.length;
    if (heldBytes > lease.bytes) lease.add(heldBytes - lease.bytes);
  };
  for (const part of parts) {
    text += part;
    if (text.length < PIECE_LENGTH) continue;
    flush();
    await yieldToScheduler();
    request.signal.throwIfAborted();
  }
  flush();
  lease.add(heldBytes - lease.bytes);
  return pieces;
}
