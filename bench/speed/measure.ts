import { readdirSync, readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { openRead, requestMessage } from '../../test/support/client.ts';
import { compress } from '../../test/support/protocol.ts';
import { SELECTOR } from './data.ts';
import { START_MS } from './scrapes.ts';
import type { Workload } from './workloads.ts';

/** Lets the work that a read leaves behind, such as collecting garbage, count toward it. */
export const SETTLE_MS = 30;

const agent = new Agent({ keepAlive: true, timeout: 2000 });

/** Of all the process's threads, so the garbage collector and the compiler count. */
export function cpuMs(pid: number) {
  const ofThread = (thread: string) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + ofThread(thread), 0) / 1e6;
}

export function peakMiB(pid: number) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

export function quantile(values: readonly number[], q: number) {
  return values.toSorted((a, b) => a - b)[
    Math.min(values.length - 1, Math.floor(q * values.length))
  ];
}

export function requestOf({ data, type }: Workload) {
  const range = { startMs: START_MS, endMs: START_MS + data.rangeMs };
  return compress(requestMessage({ selector: SELECTOR, ...range, hints: range, type }));
}

/** One read over a kept connection, to its end. */
export async function timeRead(
  url: string,
  body: Uint8Array,
  onPiece: (piece: Buffer) => void = () => {},
) {
  const startedMs = performance.now();
  const response = await openRead(url, { body, http: { agent } });
  await finished(response.on('data', onPiece));
  if (response.statusCode !== 200) throw new Error(`${url} answered ${response.statusCode}`);
  return { wallMs: performance.now() - startedMs };
}

export async function bodyOf(url: string, request: Uint8Array) {
  // Checking the last answer may have blocked this process while servers closed idle connections.
  agent.destroy();
  await sleep(0);
  const pieces: Buffer[] = [];
  await timeRead(url, request, (piece) => pieces.push(piece));
  return Buffer.concat(pieces);
}
