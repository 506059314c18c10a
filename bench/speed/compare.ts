import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../within.ts';
import {
  BASELINE,
  type Contender,
  PROMXY,
  PROMXY_REMOTE_READ,
  startBaseline,
  startPrometheusGateway,
  startPromweave,
  startPromxy,
  startRelay,
} from './contenders.ts';
import type { Server } from './data.ts';
import { bodyOf, cpuMs, peakMiB, quantile, requestOf, SETTLE_MS, timeRead } from './measure.ts';
import { verify } from './verify.ts';
import type { Workload } from './workloads.ts';

const WARM_UP_ROUNDS = 3;
/** Code that runs once in a read is compiled only after a thousand reads or more. */
const SHORT_READS_WARM_UP_MS = 10_000;

export interface Figures {
  readonly cpuMs: number;
  /** Of all the backends together. */
  readonly backendsMs: number;
  readonly wallMs: number;
  readonly peakMiB: number;
  readonly bytesPerSample: number;
}

export type Results = Partial<Record<Contender['name'], Figures>>;

async function measureRound(
  { url, pid }: Contender,
  workload: Workload,
  servers: readonly Server[],
) {
  const { repeat = 1, clients = 1 } = workload;
  const request = requestOf(workload);
  const backendsMs = () => servers.reduce((sum, server) => sum + cpuMs(server.pid), 0);
  const before = { cpuMs: cpuMs(pid), backendsMs: backendsMs() };
  const reads = [];
  const client = async () => {
    for (let i = 0; i < repeat / clients; i++) reads.push(await timeRead(url, request));
  };
  await Promise.all(Array.from({ length: clients }, client));
  await sleep(SETTLE_MS);
  return {
    cpuMs: (cpuMs(pid) - before.cpuMs) / reads.length,
    backendsMs: (backendsMs() - before.backendsMs) / reads.length,
    reads,
  };
}

/** Fresh processes take turns at one workload. Gives medians for one read. */
export function compare(
  workload: Workload,
  servers: readonly Server[],
  rounds: number,
  withPeers: boolean,
) {
  return within(async (scope): Promise<Results> => {
    const backends = servers.map(({ url }) => url);
    const contenders = [await startPromweave(scope, backends), await startRelay(scope, backends)];
    if (BASELINE) contenders.push(await startBaseline(scope, backends));
    if (withPeers) contenders.push(await startPrometheusGateway(scope, backends));
    if (withPeers && PROMXY && workload.type === 'samples')
      contenders.push(await startPromxy(scope, [backends], () => PROMXY_REMOTE_READ));
    const request = requestOf(workload);
    for (const contender of workload.clients ? contenders : []) {
      const endMs = performance.now() + SHORT_READS_WARM_UP_MS;
      while (performance.now() < endMs) await measureRound(contender, workload, servers);
    }
    const measured = contenders.map(() => []);
    for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
      for (const [i, contender] of contenders.entries()) {
        const result = await measureRound(contender, workload, servers);
        if (round >= 0) measured[i].push(result);
      }
    }

    const results: Results = {};
    for (const [i, { name, url, pid, answer }] of contenders.entries()) {
      const reads = measured[i].flatMap((round) => round.reads);
      const median = (rows, key: string) =>
        quantile(
          rows.map((row) => row[key]),
          0.5,
        );
      const body = await bodyOf(url, request);
      results[name] = {
        cpuMs: median(measured[i], 'cpuMs'),
        backendsMs: median(measured[i], 'backendsMs'),
        wallMs: median(reads, 'wallMs'),
        peakMiB: peakMiB(pid),
        bytesPerSample: body.length / verify(body, workload, answer),
      };
    }
    return results;
  });
}
