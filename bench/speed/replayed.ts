// Measurements for which real servers would take the cores that are being measured.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Scope, tempFolder } from '../../test/support/net.ts';
import { within } from '../within.ts';
import { startPromweave, startScript } from './contenders.ts';
import { startFleet } from './data.ts';
import { bodyOf, quantile, requestOf, timeRead } from './measure.ts';
import { START_MS } from './scrapes.ts';
import { verify } from './verify.ts';
import { WORKLOADS, type Workload } from './workloads.ts';

const SMALL_READS = 1000;
const CLIENTS = 8;
const LOAD_MS = 5000;

const [deep, holes, rule] = ['deep', 'holes', 'rule'].map(
  (name) => WORKLOADS.find((each) => each.name === name) as Workload,
);

/** Records what a real pair answers, and serves that again. */
export async function startReplays(scope: Scope) {
  const folders = [tempFolder(scope), tempFolder(scope)];
  for (const workload of [deep, holes, rule]) {
    await within(async (recording) => {
      for (const [i, { url }] of (await startFleet(recording, workload.data)).entries()) {
        writeFileSync(
          join(folders[i], String(START_MS + workload.data.rangeMs)),
          await bodyOf(url, requestOf(workload)),
        );
      }
    });
  }
  return Promise.all(
    ['a', 'b'].map(
      async (replica, i) => (await startScript(scope, 'replay.js', [replica, folders[i]])).url,
    ),
  );
}

/** The p99 of a small read, alone and while deep reads run back to back. */
export function measureStall(backends: readonly string[], type: Workload['type']) {
  return within(async (scope) => {
    const { url } = await startPromweave(scope, backends);
    const heavy = { ...deep, type };
    for (const workload of [heavy, rule])
      verify(await bodyOf(url, requestOf(workload)), workload, 'merged');
    const request = requestOf(rule);
    const p99 = async () => {
      const times = [];
      for (let i = 0; i < SMALL_READS; i++) {
        times.push((await timeRead(url, request)).wallMs);
        await sleep(1);
      }
      return quantile(times, 0.99);
    };
    await p99();
    const idleMs = await p99();
    let running = true;
    const load = (async () => {
      while (running) await timeRead(url, requestOf(heavy));
    })();
    const besideMs = await p99().finally(() => {
      running = false;
    });
    await load;
    return { idleMs, besideMs };
  });
}

/** Reads of `holes` a second, from several clients at once. */
export function measureThroughput(backends: readonly string[], workers: number) {
  return within(async (scope) => {
    const { url } = await startPromweave(scope, backends, [`--workers=${workers}`]);
    const request = requestOf(holes);
    verify(await bodyOf(url, request), holes, 'merged');
    const run = async () => {
      const startedMs = performance.now();
      let reads = 0;
      const client = async () => {
        for (; performance.now() - startedMs < LOAD_MS; reads++) await timeRead(url, request);
      };
      await Promise.all(Array.from({ length: CLIENTS }, client));
      return (1000 * reads) / (performance.now() - startedMs);
    };
    await run();
    return run();
  });
}
