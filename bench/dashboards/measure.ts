// What one panel costs in all processes, and how far its answer is from the ordinary path's.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMs, peakMiB, quantile, SETTLE_MS } from '../speed/measure.ts';
import type { Contender, Fleet } from './fleet.ts';

const EXPRESSION = 'sum by (job) (rate(bench_requests_total[5m]))';
const STEP_MS = 15_000;

const PANELS = {
  graph: { repeat: 1, warmUpRounds: 2 },
  instant: { repeat: 5, warmUpRounds: 4 },
};
export type Panel = keyof typeof PANELS;

/** The values of an answer, by job and time. */
type Points = Map<string, number>;

export interface Round {
  readonly waitMs: number;
  /** The sum of the next three. */
  readonly cpuMs: number;
  readonly replicasMs: number;
  readonly gatewayMs: number;
  readonly readerMs: number;
  readonly bytes: number;
}

export interface Figures extends Round {
  /** The greatest difference of a point from the first contender's, as a share of it. */
  readonly mostOff: number;
  readonly shareOverOnePercent: number;
}

function sum(values: readonly number[]) {
  return values.reduce((total, each) => total + each, 0);
}

/** For a gateway, these are its reader and the process that keeps it. */
function descendantsOf(pid: number): number[] {
  const all = readdirSync('/proc').map(Number).filter(Boolean);
  const parents = all.map(parentOf);
  const under = (parent: number): number[] =>
    all.filter((_, i) => parents[i] === parent).flatMap((child) => [child, ...under(child)]);
  return under(pid);
}

/** Unset if the process has just ended. */
function parentOf(pid: number) {
  try {
    return Number(/PPid:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  } catch {
    return undefined;
  }
}

export function peaksOf(pid: number) {
  return { gatewayMiB: peakMiB(pid), readerMiB: sum(descendantsOf(pid).map(peakMiB)) };
}

/** A replica that ingests nothing writes only to its sockets, so this is what it sends, headers included. */
function writtenBytes(pid: number) {
  return Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))?.[1]);
}

/** As a dashboard that shows the present asks it. */
export function pathOf(panel: Panel, { graphMs, endMs }: Fleet) {
  const nowMs = Math.min(Date.now(), endMs);
  const query = `query=${encodeURIComponent(EXPRESSION)}`;
  if (panel === 'instant') return `/api/v1/query?${query}&time=${nowMs / 1000}`;
  const end = (nowMs - (nowMs % STEP_MS)) / 1000;
  return `/api/v1/query_range?${query}&start=${end - graphMs / 1000}&end=${end}&step=${STEP_MS}ms`;
}

async function pointsOf({ urls }: Contender, path: string): Promise<Points> {
  const answers = await Promise.all(urls.map(async (url) => (await fetch(url + path)).json()));
  const points: Points = new Map();
  for (const { error, warnings, data } of answers) {
    assert.equal(error ?? warnings, undefined);
    for (const { metric, value, values = [value] } of data.result) {
      for (const [time, text] of values) {
        const key = `${metric.job} ${time}`;
        points.set(key, (points.get(key) ?? 0) + Number(text));
      }
    }
  }
  assert.ok(points.size > 0, 'the answer is empty');
  return points;
}

/** Gives the cost of one query, and the last answer. */
export async function measureRound(contender: Contender, fleet: Fleet, path: string, repeat = 1) {
  const replicas = fleet.replicas.map(({ pid }) => pid);
  const gateway = contender.pid ? [contender.pid] : [];
  const reader = gateway.flatMap(descendantsOf);
  const counters = () => [
    ...[replicas, gateway, reader].map((pids) => sum(pids.map(cpuMs))),
    sum(replicas.map(writtenBytes)),
  ];
  const before = counters();
  const startedMs = performance.now();
  let points: Points = new Map();
  for (let i = 0; i < repeat; i++) points = await pointsOf(contender, path);
  const waitMs = (performance.now() - startedMs) / repeat;
  await sleep(SETTLE_MS);
  const [replicasMs, gatewayMs, readerMs, bytes] = counters().map(
    (value, i) => (value - before[i]) / repeat,
  );
  const allMs = replicasMs + gatewayMs + readerMs;
  return { waitMs, cpuMs: allMs, replicasMs, gatewayMs, readerMs, bytes, points };
}

/** A point that only one of the two has is off by all of it. */
function differences(points: Points, expected: Points) {
  return [...new Set([...expected.keys(), ...points.keys()])].map((key) => {
    const [value, wanted] = [points.get(key), expected.get(key)];
    return value === undefined || wanted === undefined ? 1 : Math.abs(value / wanted - 1);
  });
}

/** The contenders take turns at one panel. Gives medians for one query. */
export async function compare(
  contenders: readonly Contender[],
  fleet: Fleet,
  panel: Panel,
  rounds: number,
): Promise<Figures[]> {
  const { repeat, warmUpRounds } = PANELS[panel];
  const measured = contenders.map((): (Round & { points: Points })[] => []);
  for (let round = -warmUpRounds; round < rounds; round++) {
    const path = pathOf(panel, fleet);
    for (const [i, contender] of contenders.entries()) {
      const result = await measureRound(contender, fleet, path, repeat);
      if (round >= 0) measured[i].push(result);
    }
  }
  return measured.map((results) => {
    const median = (key: keyof Round) =>
      quantile(
        results.map((result) => result[key]),
        0.5,
      );
    const off = results.flatMap(({ points }, i) => differences(points, measured[0][i].points));
    return {
      waitMs: median('waitMs'),
      cpuMs: median('cpuMs'),
      replicasMs: median('replicasMs'),
      gatewayMs: median('gatewayMs'),
      readerMs: median('readerMs'),
      bytes: median('bytes'),
      mostOff: quantile(off, 1),
      shareOverOnePercent: off.filter((each) => each > 0.01).length / off.length,
    };
  });
}
