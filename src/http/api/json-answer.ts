import type { ServerResponse } from 'node:http';
import type { RequestContext } from '../../read/request.ts';
import { yieldToScheduler } from '../../runtime/scheduler.ts';
import { ResponseWriter } from '../response-writer.ts';

const PIECE_LENGTH = 128 * 1024;
/** An answer's long lists are no deeper than this, as in `{data: {alerts: [...]}}`. */
const LIST_DEPTH = 2;

/**
 * Sends the answer that `find` gives, and empties its lists. The answer is turned into bytes before
 * any is sent, so that it has a length. A slow client then holds only the bytes that it has yet to read.
 */
export async function sendJson(
  outgoing: ServerResponse,
  request: RequestContext,
  find: () => Promise<object>,
): Promise<void> {
  const { lease } = request;
  const pieces = await find().then((answer) => encode(answer, request));
  const writer = new ResponseWriter(outgoing, request, { 'content-type': 'application/json' });
  await writer.end(pieces, (bytes) => lease.add(-bytes));
}

async function encode(answer: object, request: RequestContext): Promise<Buffer[]> {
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
  for (const part of partsOf(answer, 0)) {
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

/** The JSON of a value, an item at a time. Any iterable counts as a list. */
function* partsOf(value: unknown, depth: number): Generator<string> {
  if (typeof value !== 'object' || value === null || depth > LIST_DEPTH)
    yield JSON.stringify(value);
  else if (Symbol.iterator in value) {
    let count = 0;
    yield '[';
    for (const item of value as Iterable<unknown>) {
      if (Array.isArray(value)) value[count] = undefined;
      yield `${count++ > 0 ? ',' : ''}${JSON.stringify(item)}`;
    }
    yield ']';
  } else {
    yield '{';
    const members = Object.entries(value).filter(([, member]) => member !== undefined);
    for (const [i, [key, member]] of members.entries()) {
      yield `${i > 0 ? ',' : ''}${JSON.stringify(key)}:`;
      yield* partsOf(member, depth + 1);
    }
    yield '}';
  }
}
