import assert from 'node:assert/strict';
import { Agent } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { openRead, plain, read } from '../../test/support/client.ts';
import { uncompress } from '../../test/support/protocol.ts';
import { labelsOf, samplesOf } from './data.ts';
import { type Stack, withStack } from './stack.ts';

const SHAPE = { series: 100, samples: 240 };
const DOWN_MS = 5000;
const BOTH_UP_MS = 10_000;
const ROWS = 10;

/** Snappy's bytes depend on where the answer was cut into parts, and so on how the series arrived. */
function messageOf(body: Buffer, type: 'streamed' | 'samples') {
  return type === 'samples' ? Buffer.from(uncompress(body)) : body;
}

/** An answer that has been checked sample by sample, for the others to be compared with. */
async function soundBody(url: string, type: 'streamed' | 'samples') {
  const answer = await read(url, { type });
  const samples = samplesOf(SHAPE);
  assert.deepEqual(
    plain(answer.series),
    Array.from({ length: SHAPE.series }, (_, i) => ({ labels: labelsOf(i), samples })),
  );
  return messageOf(answer.body, type);
}

async function run(stack: Stack, readers: number, seconds: number) {
  const { gateway, replicas } = stack;
  const sound = {
    streamed: await soundBody(gateway.url, 'streamed'),
    samples: await soundBody(gateway.url, 'samples'),
  };
  const counts = { reads: 0, failed: 0, wrong: 0, kills: 0 };
  const agent = new Agent({ keepAlive: true });
  const endMs = performance.now() + seconds * 1000;
  const isOver = () => performance.now() >= endMs;

  const keepReading = async (_: unknown, reader: number) => {
    const type = reader % 10 === 0 ? 'samples' : 'streamed';
    for (; !isOver(); counts.reads++) {
      try {
        const response = await openRead(gateway.url, { type, http: { agent } });
        const body = await buffer(response);
        if (response.statusCode !== 200) throw new Error(body.toString());
        if (!messageOf(body, type).equals(sound[type])) counts.wrong++;
      } catch (error) {
        if (counts.failed++ < 5) console.error(String(error));
      }
    }
  };
  const keepKilling = async () => {
    for (await sleep(DOWN_MS); !isOver(); await sleep(BOTH_UP_MS)) {
      const replica = replicas[counts.kills++ % replicas.length];
      await replica.kill();
      await sleep(DOWN_MS);
      await replica.start();
    }
  };
  const rows = [];
  const keepWatching = async () => {
    for (let row = 1; row <= ROWS; row++) {
      const most = { residentMiB: 0, sockets: 0 };
      const second = (seconds * row) / ROWS;
      for (; performance.now() < endMs - (seconds - second) * 1000; await sleep(250)) {
        most.residentMiB = Math.max(most.residentMiB, stack.residentMiB());
        most.sockets = Math.max(most.sockets, stack.sockets());
      }
      rows.push({ second, ...counts, ...most });
    }
  };
  await Promise.all([
    ...Array.from({ length: readers }, keepReading),
    keepKilling(),
    keepWatching(),
  ]);
  agent.destroy();
  await sleep(1000);
  const total = {
    ...counts,
    replicaFailures: await gateway.metric('backend_errors_total'),
    peakMiB: stack.peakMiB(),
    socketsAfter: stack.sockets(),
    budgetBytesAfter: await gateway.metric('memory_used_bytes'),
    right: counts.failed + counts.wrong === 0,
  };
  return { rows, total };
}

/** Readers that never pause, while the replicas are killed and restarted in turn. */
export function churn(readers: number, seconds: number) {
  return withStack(SHAPE, {}, (stack) => run(stack, readers, seconds));
}
