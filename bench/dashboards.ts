// npm run bench:dashboards [-- healthy | ordinary | scale] [--rounds=5]. Needs Linux.
import { loadavg } from 'node:os';
import { parseArgs } from 'node:util';
import type { Scope } from '../test/support/net.ts';
import { checkPushed, startContenders, startGateway, startPairs } from './dashboards/fleet.ts';
import {
  compare,
  type Figures,
  measureRound,
  pathOf,
  peaksOf,
  type Round,
} from './dashboards/measure.ts';
import { judge, printSetting, printVerdicts, row, show } from './print.ts';
import { within } from './within.ts';

const SERIES = 2160;
const GRAPH_MS = 3 * 3_600_000;
/** Three hours of ten times the series would take minutes to write. */
const SCALE_GRAPH_MS = 15 * 60_000;
const PANELS = ['graph', 'instant'] as const;
const TARGETS = {
  healthy: { graph: 1.25, instant: 0.3, bytes: 0.01 },
  ordinary: { graph: 1.7, instant: 0.5, bytes: 0.1 },
};
const COSTS = ['Wait ms', 'CPU ms', 'Replicas', 'Gateway', 'Reader', 'KiB from replicas'];
const PARTS = {
  healthy: (scope: Scope) => measureDay(scope, 'healthy'),
  ordinary: (scope: Scope) => measureDay(scope, 'ordinary'),
  scale: measureScale,
};

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' } },
});
const rounds = Number(flags.rounds);
const known = Object.keys(PARTS);
if (!positionals.every((name) => known.includes(name)) || !(rounds >= 1)) {
  console.error(`usage: npm run bench:dashboards -- [--rounds=N] [${known.join(' | ')}]...`);
  process.exit(2);
}

function header(names: readonly string[], figures: readonly string[]) {
  row(...names, ...figures);
  row(...names.map(() => '---'), ...figures.map(() => '---:'));
}

function costsOf({ waitMs, cpuMs, replicasMs, gatewayMs, readerMs, bytes }: Round) {
  return [waitMs, cpuMs, replicasMs, gatewayMs, readerMs, bytes / 1024].map(show);
}

function agreementOf({ mostOff, shareOverOnePercent }: Figures) {
  return [mostOff, shareOverOnePercent].map((share) => `${show(100 * share)}%`);
}

async function measureDay(scope: Scope, day: keyof typeof TARGETS) {
  const fleet = await startPairs(scope, SERIES, GRAPH_MS, day === 'healthy' ? undefined : day);
  const contenders = await startContenders(scope, fleet);
  header([day, 'Asked'], [...COSTS, 'Most off', 'Points over 1% off']);
  for (const panel of PANELS) {
    const figures = await compare(contenders, fleet, panel, rounds);
    for (const [i, each] of figures.entries())
      row(panel, contenders[i].name, ...costsOf(each), ...agreementOf(each));
    const [ordinary, pushed, leaders] = figures;
    const [base, name] = panel === 'graph' ? [leaders, 'the leaders'] : [ordinary, 'no pushdown'];
    const most = TARGETS[day];
    judge(`${day} ${panel}, CPU / that of ${name}`, pushed.cpuMs / base.cpuMs, most[panel]);
    judge(
      `${day} ${panel}, bytes / those of no pushdown`,
      pushed.bytes / ordinary.bytes,
      most.bytes,
    );
  }
  await checkPushed(contenders[1]);
  // This comes last, so that the gateway is new and the replicas are not.
  for (const name of ['no pushdown', 'pushdown'] as const) {
    const fresh = await startGateway(scope, fleet, name);
    const first = await measureRound(fresh, fleet, pathOf('graph', fleet));
    row('first graph', name, ...costsOf(first), '', '');
    if (name === 'pushdown') await checkPushed(fresh);
  }
}

/** Ten times the series are ten times the targets too, and so ten times as much of `up`. */
async function measureScale() {
  header(['Series a pair', 'Pushed down'], [...COSTS, 'Gateway MiB', 'Reader MiB']);
  for (const series of [SERIES, 10 * SERIES]) {
    await within(async (scope) => {
      const fleet = await startPairs(scope, series, SCALE_GRAPH_MS);
      const gateway = await startGateway(scope, fleet, 'pushdown');
      for (const panel of PANELS) {
        const [figures] = await compare([gateway], fleet, panel, rounds);
        const peaks = Object.values(peaksOf(Number(gateway.pid)));
        row(String(series), panel, ...costsOf(figures), ...peaks.map(show));
      }
      await checkPushed(gateway);
    });
  }
}

printSetting();
for (const name of positionals.length > 0 ? positionals : known) {
  await within(PARTS[name]);
  console.log(`\nLoad average: ${show(loadavg()[0])}\n`);
}
printVerdicts();
