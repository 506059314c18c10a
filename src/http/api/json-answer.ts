import type { ServerResponse } from 'node:http';
import type { RequestContext } from '../../read/request.ts';
import { sendText } from '../text-answer.ts';

/** An answer's long lists are no deeper than this, as in `{data: {alerts: [...]}}`. */
const LIST_DEPTH = 2;

/** Sends the answer that `find` gives, and empties its lists. */
export function sendJson(
  outgoing: ServerResponse,
  request: RequestContext,
  find: () => Promise<object>,
): Promise<void> {
  const format = { contentType: 'application/json' };
  return sendText(outgoing, request, format, async () => partsOf(await find(), 0));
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
