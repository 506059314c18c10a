import assert from 'node:assert/strict';
import type { IncomingMessage } from 'node:http';
import { type FakeOptions, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { eventually, type Scope } from '../../support/net.ts';
import { splitFrames } from '../../support/protocol.ts';
import { type Gateway, startSettled } from '../../support/stacks/faults.ts';

const STILL_POLLS = 7;

/** A pair without external labels, which is what a flood's series look like. */
export async function startBarePair(t: Scope, options: FakeOptions, config: object = {}) {
  const pair = await Promise.all([startFake(t, options), startFake(t, options)]);
  return { pair, gateway: await startSettled(t, { groups: [group('pair', pair)], ...config }) };
}

/** Waits until a flood has stopped for want of a reader. No event tells that from a short pause. */
export function stalled(flood: { sent: number }) {
  const seen: number[] = [];
  return eventually('backpressure', () => {
    seen.push(flood.sent);
    return flood.sent > 0 && flood.sent === seen.at(-STILL_POLLS);
  });
}

/** The number of frames in a stream, which must end cleanly. */
export async function countFrames(response: IncomingMessage) {
  assert.equal(response.statusCode, 200);
  const { payloads, rest } = splitFrames(Buffer.concat(await response.toArray()));
  assert.equal(rest.length, 0);
  return payloads.length;
}

export async function assertLimited(gateway: Gateway, answer, status: number, limit: string) {
  assert.equal(answer.status, status, answer.text);
  assert.match(answer.text, new RegExp(`see limits\\.${limit}\\b`));
  assert.ok((await gateway.metric('limit_exceeded_total', { limit })) > 0);
}
