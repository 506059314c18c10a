import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks } from '../../chunk/scan.ts';
import { parseSettings } from '../../config/settings.ts';
import type { ListenAddress } from '../../http/server.ts';
import { remoteReadAdvice } from '../../http/snippet.ts';
import { plural } from '../../model/format.ts';
import type { Query } from '../../model/query.ts';
import { Samples } from '../../model/samples.ts';
import { parseSelector } from '../../model/selector.ts';
import type { TimeRange } from '../../model/time.ts';
import { checkBinary } from '../../promql/process/binary.ts';
import { Reader } from '../../promql/reader/reader.ts';
import { createLogger } from '../../telemetry/log.ts';
import { exposeProcess } from '../../telemetry/state.ts';
import { askCoverage } from '../coverage/coverage.ts';
import { formatFindings } from '../coverage/text.ts';
import { clientOf, readRemote } from '../remote.ts';
import { Instance } from '../serve/instance.ts';
import { readerEnvironment } from '../serve/memory.ts';
import { onShutdown } from '../serve/serve.ts';
import { drawStrip, STRIP_CELLS } from '../terminal.ts';
import { INTERVAL_MS, SCHEDULES, startReplica } from './replica.ts';

const SELECTOR = 'node_load1{instance="web-1"}';
const EXPRESSION = 'sum by (instance) (rate(http_requests_total[2m]))';
const MINUTE_MS = 60_000;
const BARS = '▁▂▃▄▅▆▇█';

type Points = readonly (readonly [timeMs: number, value: number])[];

export async function demo(
  address: ListenAddress | undefined,
  usual: ListenAddress,
  prometheus: string | undefined,
): Promise<void> {
  const reader = await findReader(prometheus);
  const startedMs = Date.now();
  const replicas = await Promise.all(
    SCHEDULES.map((schedule) => startReplica(schedule, startedMs)),
  );
  const settings = parseSettings({ backends: replicas });
  const instance = new Instance(settings, {
    log: createLogger('warn'),
    hasReader: reader !== undefined,
  });
  exposeProcess(instance.registry);
  onShutdown(() => Promise.all([instance.close(), reader?.stop()]));
  const url = await (address
    ? instance.listen(address)
    : instance.listen(usual).catch(() => instance.listen({ ...usual, port: 0 })));
  if (reader) {
    reader.onMoved = (moved) => instance.promql.link?.connect(moved);
    reader.run(settings.config.query, readerEnvironment(process.env));
  }

  const query = {
    range: { startMs: startedMs - STRIP_CELLS * MINUTE_MS, endMs: startedMs },
    matchers: parseSelector(SELECTOR),
  };
  const names = [...SCHEDULES.map(({ name }) => `replica ${name}`), 'promweave'];
  const answers = await Promise.all([...replicas, url].map((each) => pointsOf(each, query)));
  const values = answers.flat().map(([, value]) => value);
  const rows = answers.map((points, i) => {
    const holes = points.filter(
      ([timeMs], at) => at > 0 && timeMs - points[at - 1][0] > 1.5 * INTERVAL_MS,
    );
    const bars = sparkline(points, query.range, Math.min(...values), Math.max(...values));
    return `  ${names[i]}  ${bars}  ${plural(points.length, 'sample')}, ${plural(holes.length, 'hole')}`;
  });
  const client = clientOf(url, {});
  const findings = await askCoverage(client, query.range, [], MINUTE_MS);
  client.close();

  const promql = reader
    ? `Ask PromQL, and see how it was answered:\n  ${url}/query?${new URLSearchParams({ 'g0.expr': EXPRESSION, 'g0.tab': 'graph' })}`
    : `For PromQL at ${url}/query, put Prometheus 2.42 or later on PATH,\nor name its binary with --query.prometheus.`;

  process.stdout.write(`Two built-in replicas, each with its own outages, and the gateway in front.
The last hour of ${SELECTOR}, by remote read from each:

${rows.join('\n')}

Who missed what, from \`promweave coverage ${url} --start=-1h\`:

${formatFindings(findings)}
To read through the gateway, add one of these to prometheus.yml.

${remoteReadAdvice(url)}

The status page has these graphs for any selector:
  ${url}/?selector=node_load1
and coverage as a timeline, in which a click on a gap explains it:
  ${url}/?coverage=1h#coverage

${promql}

Serving until Ctrl-C.
`);
}

/** The demo needs nothing but Node, so only a binary that was asked for has to work. */
async function findReader(command: string | undefined): Promise<Reader | undefined> {
  try {
    return await Reader.prepare(await checkBinary(command ?? 'prometheus'), createLogger('error'));
  } catch (error) {
    if (command !== undefined) throw error;
    return undefined;
  }
}

async function pointsOf(url: string, query: Query): Promise<Points> {
  const client = clientOf(url, {});
  const samples = new Samples();
  for await (const { chunks } of readRemote(client, query, { idleMs: MINUTE_MS }))
    for (const chunk of listChunks(chunks)) decodeChunk(chunk, samples);
  client.close();
  return Array.from(samples.allFrom(0))
    .filter((at) => !samples.isStale(at))
    .map((at) => [samples.times[at], samples.values[at]]);
}

/** A bar a minute, and a dot for a minute with no sample. */
function sparkline(points: Points, range: TimeRange, least: number, most: number): string {
  const bars = points.map(([timeMs, value]) => ({
    startMs: timeMs,
    endMs: timeMs,
    char: BARS[Math.round(((value - least) / (most - least)) * (BARS.length - 1))],
  }));
  return drawStrip(range, '·', bars);
}
