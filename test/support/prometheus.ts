// An interop file that imports this, directly or not, is run again with Prometheus 3.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually, freePort, type Scope } from './net.ts';
import { writeBody } from './protocol.ts';
import { requireTool } from './require-tool.ts';
import type { JsonSeries } from './samples.ts';

export const PROMETHEUS = process.env.PROMETHEUS_BIN ?? 'prometheus';
/** Prometheus refuses samples an hour older than its newest, so history goes in by slices. */
const SLICE_MS = 30 * 60_000;

export interface PrometheusOptions {
  external?: Record<string, string>;
  /** More of prometheus.yml, such as `remote_read` or `scrape_configs`. */
  config?: object;
  flags?: readonly string[];
  port?: number;
}

/** A real Prometheus on a loopback port, which keeps its data over `stop` and `start`. */
export async function startPrometheus(
  t: Scope,
  { external = {}, config = {}, flags = [], port }: PrometheusOptions = {},
) {
  const version = requireTool(PROMETHEUS, 'prometheus');
  const folder = mkdtempSync(join(tmpdir(), 'promweave-'));
  const address = `127.0.0.1:${port ?? (await freePort())}`;
  const url = `http://${address}`;
  const configure = (settings) => {
    const global = { external_labels: external, ...settings.global };
    writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify({ ...settings, global }));
  };
  configure(config);
  let child: ChildProcess | undefined;
  let log = '';

  const stop = async (signal: NodeJS.Signals = 'SIGKILL') => {
    if (child?.kill(signal)) await once(child, 'exit');
    child = undefined;
  };
  const start = async () => {
    log = '';
    const started = spawn(
      PROMETHEUS,
      [
        `--config.file=${join(folder, 'prometheus.yml')}`,
        `--storage.tsdb.path=${join(folder, 'data')}`,
        `--web.listen-address=${address}`,
        '--web.enable-remote-write-receiver',
        '--enable-feature=native-histograms',
        // One head for all of a test's history, with no compaction under its feet.
        '--storage.tsdb.min-block-duration=1w',
        '--storage.tsdb.max-block-duration=1w',
        '--storage.tsdb.retention.time=100y',
        ...flags,
      ],
      { stdio: ['ignore', 'ignore', 'pipe'] },
    );
    child = started;
    started.stderr.on('data', (text) => {
      log = (log + text).slice(-20_000);
    });
    await eventually(
      'Prometheus to start',
      () => log.includes('Server is ready') || started.exitCode !== null,
      120_000,
    );
    if (started.exitCode !== null) throw new Error(`Prometheus ended:\n${log}`);
  };
  t.after(async () => {
    await stop();
    rmSync(folder, { recursive: true, force: true });
  });
  await start();

  /** Replaces `config` in the running server. */
  const reload = async (settings: object) => {
    configure(settings);
    log = '';
    child?.kill('SIGHUP');
    await eventually('Prometheus to reload', () => log.includes('Completed loading'));
  };
  const post = async (body: Uint8Array) => {
    const headers = { 'content-type': 'application/x-protobuf', 'content-encoding': 'snappy' };
    const response = await fetch(`${url}/api/v1/write`, { method: 'POST', headers, body });
    if (!response.ok) throw new Error(`remote write: ${response.status} ${await response.text()}`);
  };
  const write = async (series: readonly JsonSeries[]) => {
    const slices = new Map<number, JsonSeries[]>();
    for (const { labels, samples } of series) {
      let part = { slice: Number.NaN, isHistogram: false, samples: [] };
      for (const sample of samples) {
        const slice = Math.floor(Number(sample.t) / SLICE_MS);
        // Within one entry Prometheus appends all floats first, so a change of kind begins another.
        if (slice !== part.slice || Boolean(sample.h) !== part.isHistogram) {
          part = { slice, isHistogram: Boolean(sample.h), samples: [] };
          if (!slices.has(slice)) slices.set(slice, []);
          slices.get(slice)?.push({ labels, samples: part.samples });
        }
        part.samples.push(sample);
      }
    }
    for (const [, entries] of [...slices].sort(([a], [b]) => a - b)) await post(writeBody(entries));
  };
  /** A call of the JSON API; gives the whole envelope. */
  const api = async (route: string, parameters: Record<string, string> | string[][] = {}) =>
    (await fetch(`${url}/api/v1/${route}?${new URLSearchParams(parameters)}`)).json();
  const query = (expression: string, atMs = Date.now()) =>
    api('query', { query: expression, time: String(atMs / 1000) });

  return {
    url,
    data: join(folder, 'data'),
    version,
    start,
    stop,
    reload,
    post,
    write,
    api,
    query,
    pid: () => child?.pid,
  };
}

export type Prometheus = Awaited<ReturnType<typeof startPrometheus>>;

/** A Prometheus with no data of its own, which reads from the given base URLs. */
export function startReader(t: Scope, urls: readonly string[], options: PrometheusOptions = {}) {
  const remote_read = urls.map((url) => ({ url: `${url}/api/v1/read`, read_recent: true }));
  return startPrometheus(t, { ...options, config: { remote_read, ...options.config } });
}
