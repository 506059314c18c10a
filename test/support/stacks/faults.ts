import assert from 'node:assert/strict';
import { plain } from '../client.ts';
import { type Fake, type FakeOptions, type Reply, startPair } from '../fake.ts';
import { group, startGateway } from '../gateway.ts';
import { eventually, freePort, type Scope } from '../net.ts';

export type Gateway = Awaited<ReturnType<typeof startGateway>>;

/** A gateway that has tried to learn the labels of every backend. */
export async function startSettled(t: Scope, config: object) {
  const gateway = await startGateway(t, config);
  await Promise.all(gateway.instance.gateway.fleet.backends.map((backend) => backend.refresh()));
  return gateway;
}

/** Replicas `a` and `b` as the group `pair`, behind a gateway. */
export async function startStack(t: Scope, both: FakeOptions, config: object = {}) {
  const [a, b] = await startPair(t, both);
  return { a, b, gateway: await startSettled(t, { groups: [group('pair', [a, b])], ...config }) };
}

export const deadUrl = async () => `http://127.0.0.1:${await freePort()}`;

export const unavailable = ({ response }: Reply) =>
  response.writeHead(503, { 'content-type': 'text/plain' }).end('starting up\n');

export const silent = () => {};

/** Sends the first frames, and leaves the rest to the test through `held`. */
export function holdAfter(count: number, held: Reply[] = []) {
  return (reply: Reply) => {
    reply.response.write(Buffer.concat(reply.pieces.splice(0, count)));
    held.push(reply);
  };
}

export function assertComplete(answer, series, message = answer.text) {
  assert.ok(answer.complete, `${answer.status} ${message}`);
  assert.deepEqual(plain(answer.series), plain(series), message);
}

/** A refusal, or a reset that also shows where a proxy hides it. */
export function assertFailed({ status, reset, unfinished }, message = '') {
  const seen = JSON.stringify({ status, reset, unfinished });
  assert.ok(status === 503 || (status === 200 && reset && unfinished), `${seen} ${message}`);
}

/** Waits until no read holds anything, in the gateway or in a backend. */
export function allFreed(gateway: Gateway, ...backends: Fake[]) {
  return eventually(
    'every read to be freed',
    async () =>
      backends.every((backend) => backend.openReads() === 0) &&
      (await gateway.metric('reads_in_flight')) === 0 &&
      (await gateway.metric('memory_used_bytes')) === 0,
  );
}

export const logged = ({ logs }: Gateway, message: string) =>
  logs.filter(({ msg }) => msg === message);
