// npm run bench [-- NAME...] [--rounds=9] [--no-peers]. See docs/measurements.md. Needs Linux.
import { parseArgs } from 'node:util';
import { judge, printSetting, printVerdicts, row, show } from './print.ts';
import { compare, type Figures, type Results } from './speed/compare.ts';
import { startFleet } from './speed/data.ts';
import { measureStall, measureThroughput, startReplays } from './speed/replayed.ts';
import { WORKLOADS, type Workload } from './speed/workloads.ts';
import { within } from './within.ts';

const STREAMED_MIB = 160;
const BASELINE_RATIO = 1.1;
const STALL_MS = 25;
const REPLAYED = 'replayed';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '9' }, 'no-peers': { type: 'boolean' } },
});
const known = [...WORKLOADS.map(({ name }) => name), REPLAYED];
const names = positionals.length > 0 ? positionals : known;
if (!names.every((name) => known.includes(name)) || !(Number(flags.rounds) >= 1)) {
  console.error(`usage: npm run bench -- [--rounds=N] [--no-peers] [${known.join(' | ')}]...`);
  process.exit(2);
}

const all = new Map<string, Results>();

function report({ name, target, type }: Workload, results: Results) {
  const { promweave: ours, relay } = results;
  if (!ours || !relay) return;
  all.set(name, results);
  for (const [who, figures] of Object.entries(results)) {
    const { cpuMs, backendsMs, wallMs, peakMiB, bytesPerSample } = figures;
    const cells = [cpuMs, cpuMs / relay.cpuMs, backendsMs, wallMs, peakMiB, bytesPerSample];
    row(name, who, ...cells.map(show));
  }
  const base = target && (results[target.of] ?? all.get(target.of)?.promweave);
  if (base) {
    const cost = ({ cpuMs, backendsMs }: Figures) => cpuMs + (target.withBackends ? backendsMs : 0);
    const what = target.withBackends ? "CPU with the backends'" : 'CPU';
    judge(`${name}, ${what} / that of ${target.of}`, cost(ours) / cost(base), target.most);
  }
  if (results.baseline)
    judge(
      `${name}, CPU / that of the baseline`,
      ours.cpuMs / results.baseline.cpuMs,
      BASELINE_RATIO,
    );
  if (type !== 'samples') judge(`${name}, peak MiB`, ours.peakMiB, STREAMED_MIB);
}

printSetting();
row(
  'Workload',
  'Gateway',
  'CPU ms',
  '× relay',
  'Backends ms',
  'Wall ms',
  'Peak MiB',
  'Bytes a sample',
);
row('---', '---', ...new Array(6).fill('---:'));
const chosen = WORKLOADS.filter(({ name }) => names.includes(name));
for (const data of new Set(chosen.map((workload) => workload.data))) {
  await within(async (scope) => {
    const backends = await startFleet(scope, data);
    for (const workload of chosen.filter((each) => each.data === data)) {
      // Prometheus 2 relays no histograms, and a row that is judged by another of ours needs no peer.
      const isVariant = known.includes(workload.target?.of ?? '');
      const withPeers = !flags['no-peers'] && !isVariant && !data.histograms;
      report(workload, await compare(workload, backends, Number(flags.rounds), withPeers));
    }
  });
}

if (names.includes(REPLAYED)) {
  console.log('\nOn replayed backends:');
  await within(async (scope) => {
    const backends = await startReplays(scope);
    for (const type of ['streamed', 'samples'] as const) {
      const { idleMs, besideMs } = await measureStall(backends, type);
      console.log(
        `  p99 of a small read: ${show(idleMs)} ms idle, ${show(besideMs)} ms beside ${type} deep reads`,
      );
      judge(`ms added to a small read's p99 by ${type} deep reads`, besideMs - idleMs, STALL_MS);
    }
    for (const workers of [1, 2]) {
      console.log(
        `  --workers=${workers}: ${show(await measureThroughput(backends, workers))} reads of holes a second`,
      );
    }
  });
}
printVerdicts();
