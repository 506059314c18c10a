// Each test makes one read for every hundred of FUZZ_ROUNDS.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { mockClock } from '../../support/clock.ts';
import { chunksOf, floats, type Reply, seriesFrame, startFake } from '../../support/fake.ts';
import { group } from '../../support/gateway.ts';
import { FUZZ_ROUNDS } from '../../support/property.ts';
import { type Random, seeded } from '../../support/random.ts';
import {
  allFreed,
  assertComplete,
  assertFailed,
  startSettled,
  unavailable,
} from '../../support/stacks/faults.ts';

const READS = Math.ceil(FUZZ_ROUNDS / 100);
const FRAMES_PER_SERIES = 3;
const noise = seeded(1).next;
const series = Array.from({ length: 20 }, (_, i) =>
  floats({ __name__: 'm', i: String(i).padStart(2, '0') }, 60, { value: noise }),
);

/** What a replica sends, and a random place in it: a byte, and the frame which that lies in. */
function place(random: Random, { pieces, response }: Reply, replica: string) {
  const index = random.int(0, pieces.length - 1);
  const before = Buffer.concat(pieces.slice(0, index));
  const after = Buffer.concat(pieces.slice(index + 1));
  const within = random.int(1, pieces[index].length - 1);
  const body = Buffer.concat(pieces);
  const { labels, samples } = series[Math.floor(index / FRAMES_PER_SERIES)];
  return {
    response,
    body,
    before,
    pieces,
    /** Up to any byte, the edge of a frame too. */
    start: body.subarray(0, before.length + random.pick([0, within, within])),
    /** Up to a byte inside a frame. */
    half: body.subarray(0, before.length + within),
    chunk: chunksOf(samples)[0],
    frameOf: (chunk: object) => seriesFrame({ ...labels, replica }, [chunk]),
    instead: (...bytes: Uint8Array[]) => response.end(Buffer.concat([before, ...bytes, after])),
  };
}

type Fault = (at: ReturnType<typeof place>, random: Random) => unknown;

const ANY_BODY: Record<string, Fault> = {
  'a closed connection': ({ response, start }) => response.write(start, () => response.destroy()),
  'a TCP reset': ({ response, start }) =>
    response.write(start, () => response.socket?.resetAndDestroy()),
  'a hang': ({ response, start }) => response.write(start),
  'a drip': ({ response, start, body }) => {
    let at = start.length;
    response.write(start);
    // It never ends, so it is a fault even where little is left.
    const timer = setInterval(() => response.write(body.subarray(at, ++at)), 20);
    response.on('close', () => clearInterval(timer));
  },
  'half a body, cleanly ended': ({ response, half }) => response.end(half),
  'less than its content-length': ({ response, start, body }) =>
    response.setHeader('content-length', body.length).write(start, () => response.destroy()),
  'a 503': unavailable,
  'an HTML page': ({ response }) => {
    response.removeHeader('content-encoding');
    response.setHeader('content-type', 'text/html').end('<html>Sign in</html>');
  },
};

const STREAMS: Record<string, Fault> = {
  'error text': ({ response, before }) =>
    response.end(Buffer.concat([before, Buffer.from('context deadline exceeded\n')])),
  'a flipped bit': ({ response, body, half }, random) => {
    body[half.length - random.int(0, 1)] ^= 1 << random.int(0, 7);
    response.end(body);
  },
  'an absurd length': ({ instead }, random) =>
    instead(Buffer.alloc(random.int(4, 12), 0xff), Buffer.of(1)),
  'a corrupt chunk': ({ instead, frameOf, chunk }, random) =>
    instead(frameOf({ ...chunk, data: chunk.data.subarray(0, random.int(0, 100)) })),
  'an unknown encoding': ({ instead, frameOf, chunk }) =>
    instead(frameOf({ ...chunk, encoding: 9 })),
};

async function startReplicas(t, samplesOnly: boolean) {
  const start = (replica: string) =>
    startFake(t, {
      series,
      external: { replica },
      samplesOnly,
      samplesPerChunk: 20,
      chunksPerFrame: 1,
    });
  return Promise.all(['a', 'b'].map(start));
}

/** Makes reads, with a random fault on each of the replicas that `choose` gives. */
async function readWithFaults(t, samplesOnly, timeouts, choose, check) {
  mockClock(t);
  const replicas = await startReplicas(t, samplesOnly);
  const faults = Object.entries(samplesOnly ? ANY_BODY : { ...ANY_BODY, ...STREAMS });
  const gateway = await startSettled(t, { groups: [group('pair', replicas)], timeouts });
  for (let round = 0; round < READS; round++) {
    const random = seeded(round);
    const names = choose(random, replicas).map(({ options }, i) => {
      const [name, fault] = i === 0 ? faults[round % faults.length] : random.pick(faults);
      const own = seeded(random.int(0, 2 ** 30));
      options.onRead = (reply) => fault(place(own, reply, options.external.replica), own);
      return `${name} on ${options.external.replica}`;
    });
    const answer = await read(gateway.url, { type: random.pick(['streamed', 'samples']) });
    check(answer, `round ${round}: ${names.join(', ')}`);
    await allFreed(gateway, ...replicas);
    for (const { options } of replicas) options.onRead = undefined;
    // Or a replica would be ejected, and its faults never seen.
    for (const { health } of gateway.instance.gateway.fleet.backends) health.readSucceeded();
  }
  assert.equal(await gateway.metric('reads_total', { outcome: 'error' }), 0);
}

for (const samplesOnly of [false, true]) {
  const body = samplesOnly ? 'a SAMPLES body' : 'a stream';

  test(`a fault anywhere in ${body} of one replica costs nothing`, (t) =>
    readWithFaults(
      t,
      samplesOnly,
      { straggler: '50ms' },
      (random, replicas) => [random.pick(replicas)],
      (answer, what) => assertComplete(answer, series, what),
    ));

  test(`faults anywhere in ${body} of both replicas fail the read, after complete series only`, (t) =>
    readWithFaults(
      t,
      samplesOnly,
      { straggler: '30ms', read: '80ms' },
      (_, replicas) => replicas,
      (answer, what) => {
        assertFailed(answer, what);
        assertComplete({ ...answer, complete: true }, series.slice(0, answer.series.length), what);
      },
    ));
}

test('series in any order from one replica cost nothing, and from both are sorted or fail', async (t) => {
  const replicas = await startReplicas(t, false);
  for (let round = 0; round < READS; round++) {
    const random = seeded(round);
    const faulty = round % 2 === 0 ? [random.pick(replicas)] : replicas;
    for (const { options } of replicas) options.onRead = undefined;
    for (const { options } of faulty) {
      const [from, to] = [random.int(0, 59), random.int(0, 59)];
      options.onRead = ({ pieces, sound }) => {
        pieces.splice(to, 0, ...pieces.splice(from, FRAMES_PER_SERIES));
        sound();
      };
    }
    // A new one each time, as a gateway remembers disorder.
    const gateway = await startSettled(t, { groups: [group('pair', replicas)] });
    const answer = await read(gateway.url);
    if (answer.complete || faulty.length === 1) assertComplete(answer, series, `round ${round}`);
    else assertFailed(answer, `round ${round}`);
    await gateway.instance.close();
  }
});
