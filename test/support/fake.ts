// A backend that behaves like Prometheus, down to its order, and that a test can make misbehave.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { encodeChunks } from '../../src/chunk/encode.ts';
import { matches } from '../../src/model/matchers.ts';
import { parseSelector } from '../../src/model/selector.ts';
import type { Scope } from './net.ts';
import {
  compareLabelSets,
  compareText,
  compress,
  decode,
  encode,
  frame,
  labelList,
  OPERATORS,
  STREAMED_TYPE,
  toTimeSeries,
  uncompress,
} from './protocol.ts';
import { allIndexes, floatSample, type JsonSeries, scratchSamples, toSamples } from './samples.ts';

export interface Reply {
  request: IncomingMessage;
  response: ServerResponse;
  /** The sound body: a frame each, or the one Snappy block. The headers are set already. */
  pieces: Buffer[];
  /** Sends it. */
  sound(): void;
}

/** These may be changed while it runs, through `fake.options`. */
export interface FakeOptions {
  series?: readonly JsonSeries[];
  /** In place of `series`, for a store that changes from one read to the next. */
  seriesFor?: (query) => readonly JsonSeries[];
  external?: Record<string, string>;
  port?: number;
  version?: string;
  samplesOnly?: boolean;
  samplesPerChunk?: number;
  chunksPerFrame?: number;
  /** Like Mimir, sends samples outside the range. */
  untrimmed?: boolean;
  noConfigRoute?: boolean;
  noLabelApi?: boolean;
  /** Takes over the answer to a read. */
  onRead?: (reply: Reply) => unknown;
  /** Sees every request first; true means that it has dealt with it. */
  intercept?: (request: IncomingMessage, response: ServerResponse) => unknown;
}

/** A float series, a sample every 15 s from `startMs`; the values default to 0, 1, 2... */
export function floats(
  labels: Record<string, string>,
  count: number,
  { startMs = 0, intervalMs = 15_000, value = (i: number) => i } = {},
): JsonSeries {
  return {
    labels,
    samples: Array.from({ length: count }, (_, i) =>
      floatSample(startMs + i * intervalMs, value(i)),
    ),
  };
}

/** `m{i="000"}`, `m{i="001"}` and so on, in order. */
export function manySeries(count: number, samples = 10, labels: Record<string, string> = {}) {
  const digits = Math.max(3, String(count).length);
  return Array.from({ length: count }, (_, i) =>
    floats({ __name__: 'm', i: String(i).padStart(digits, '0'), ...labels }, samples),
  );
}

export function chunksOf(samples: JsonSeries['samples'], samplesPerChunk = 120) {
  const chunks = [];
  for (let at = 0; at < samples.length; at += samplesPerChunk) {
    const part = toSamples(samples.slice(at, at + samplesPerChunk), scratchSamples());
    encodeChunks(
      part,
      allIndexes(part),
      { samplesPerChunk, maxBytes: Infinity, keepsStartTimes: true },
      chunks,
    );
  }
  return chunks;
}

export function seriesFrame(labels: JsonSeries['labels'], chunks: readonly object[]) {
  return frame(
    encode('ChunkedReadResponse', { chunkedSeries: [{ labels: labelList(labels), chunks }] }),
  );
}

function select({ series = [] }: FakeOptions, matchers) {
  return series
    .filter(({ labels }) =>
      matchers.every((matcher) => matches(matcher, labels[matcher.name] ?? '')),
    )
    .sort((a, b) => compareLabelSets(a.labels, b.labels));
}

function answer(options: FakeOptions, query, streamed: boolean): Buffer[] {
  const { external = {}, chunksPerFrame = Infinity } = options;
  const { startMs, endMs } = query.hints ?? query;
  const [first, last] = [BigInt(startMs), BigInt(endMs)];
  const inRange = ({ t }) => {
    const timeMs = BigInt(t);
    return timeMs >= first && timeMs <= last;
  };
  const matchers = query.matchers.map((each) =>
    each.op === '=' && external[each.name] === each.value ? { ...each, value: '' } : each,
  );
  const found = select({ series: options.seriesFor?.(query) ?? options.series }, matchers)
    .filter(({ samples }) => samples.some(inRange))
    .map(({ labels, samples }) => ({
      labels: { ...external, ...labels },
      samples: options.untrimmed ? samples : samples.filter(inRange),
    }));
  if (!streamed) {
    const labelsOnly = query.hints?.func === 'series';
    const timeseries = found
      .reverse()
      .map((each) => toTimeSeries(labelsOnly ? { ...each, samples: [] } : each));
    return [compress(encode('ReadResponse', { results: [{ timeseries }] }))];
  }
  return found.flatMap(({ labels, samples }) => {
    const chunks = chunksOf(samples, options.samplesPerChunk);
    const frames: Buffer[] = [];
    while (chunks.length > 0) frames.push(seriesFrame(labels, chunks.splice(0, chunksPerFrame)));
    return frames;
  });
}

function apiData(options: FakeOptions, url: URL) {
  const route = url.pathname.replace(/^.*\/api\/v1\//, '');
  if (route === 'status/config' && !options.noConfigRoute) {
    const lines = Object.entries(options.external ?? {}).map(
      (pair) => `    ${pair.map((text) => JSON.stringify(text)).join(': ')}\n`,
    );
    return {
      yaml: `global:\n  scrape_interval: 15s\n  external_labels:\n${lines.join('')}scrape_configs: []\n`,
    };
  }
  if (route === 'status/buildinfo' && !options.noConfigRoute)
    return { version: options.version ?? '3.0.0' };
  const [, escaped] = /^(?:labels|label\/(.+)\/values)$/.exec(route) ?? [undefined, null];
  if (escaped === null || options.noLabelApi) return undefined;
  const name = escaped?.startsWith('U__')
    ? escaped
        .slice(3)
        .replace(/_([0-9a-f]*)_/g, (_, code) =>
          code ? String.fromCodePoint(Number.parseInt(code, 16)) : '_',
        )
    : escaped;
  const selectors = url.searchParams.has('match[]') ? url.searchParams.getAll('match[]') : ['{}'];
  const found = selectors.flatMap((selector) => select(options, parseSelector(selector)));
  return [
    ...new Set(found.flatMap(({ labels }) => (name ? (labels[name] ?? []) : Object.keys(labels)))),
  ].sort(compareText);
}

export async function startFake(t: Scope, options: FakeOptions = {}) {
  /** The reads that it got, with 64-bit fields as decimal strings. */
  const reads = [];
  const open = new Set<ServerResponse>();
  const sockets = new Set<Socket>();
  const server = createServer(async (request, response) => {
    if (options.intercept?.(request, response)) return;
    if (request.method !== 'POST') {
      const data = apiData(options, new URL(request.url ?? '', 'http://fake'));
      if (data)
        response
          .setHeader('content-type', 'application/json')
          .end(JSON.stringify({ status: 'success', data }));
      else response.writeHead(404).end('404 page not found\n');
      return;
    }
    open.add(response.on('close', () => open.delete(response)));
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const { queries, acceptedResponseTypes: accepted } = decode('ReadRequest', uncompress(body));
    const matchers = queries[0].matchers.map(({ type, name, value }) => ({
      name,
      op: OPERATORS[type],
      value,
    }));
    const query = { ...queries[0], matchers };
    reads.push({ ...query, accepted, headers: request.headers, url: request.url });
    const streamed = accepted[0] === 1 && !options.samplesOnly;
    response.setHeader('content-type', streamed ? STREAMED_TYPE : 'application/x-protobuf');
    if (!streamed) response.setHeader('content-encoding', 'snappy');
    const pieces = answer(options, query, streamed);
    const sound = () => {
      for (const piece of pieces) response.write(piece);
      response.end();
    };
    if (options.onRead) options.onRead({ request, response, pieces, sound });
    else sound();
  });
  server.on('connection', (socket) =>
    sockets.add(socket.on('close', () => sockets.delete(socket))),
  );
  await once(server.listen(options.port ?? 0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  t.after(stop);
  return {
    url: `http://127.0.0.1:${port}`,
    port,
    options,
    reads,
    openReads: () => open.size,
    sockets,
    stop,
  };
}

export type Fake = Awaited<ReturnType<typeof startFake>>;

/** Replicas `a` and `b` with the same series; each may have options of its own. */
export function startPair(t: Scope, both: FakeOptions, a: FakeOptions = {}, b: FakeOptions = {}) {
  const start = (replica: string, own: FakeOptions) =>
    startFake(t, { ...both, external: { ...both.external, replica }, ...own });
  return Promise.all([start('a', a), start('b', b)]);
}
