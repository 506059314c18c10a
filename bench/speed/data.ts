// Seeded data. Every value is a function of its series and its time, so an answer can be checked
// without keeping what was written.

import { type Histogram, ResetHint, STALE_NAN_BITS } from '../../src/model/histogram.ts';
import { encodeLabels } from '../../src/model/labels.ts';
import { FLOAT_TAG, TIMESTAMP_TAG } from '../../src/model/tags.ts';
import { encodeHistogram } from '../../src/wire/histogram.ts';
import { sizedTag, varintSize, Writer } from '../../src/wire/protobuf.ts';
import { compress } from '../../src/wire/snappy.ts';
import type { Scope } from '../../test/support/net.ts';
import { startPrometheus } from '../../test/support/prometheus.ts';
import {
  intervalOf,
  lifetimeOf,
  missesNext,
  noise,
  SERIES_PER_TARGET,
  START_MS,
  scrapeTimes,
  targetOf,
} from './scrapes.ts';
import type { Dataset } from './workloads.ts';

/** Every series but `up`. */
export const SELECTOR = '{namespace="production"}';
/** Prometheus refuses samples an hour older than its newest. */
const SLICE_MS = 30 * 60_000;
const WRITE_BYTES = 2 * 1024 * 1024;
const BUCKETS = 20;
const LAYOUT = {
  float: false,
  schema: 3,
  zeroThreshold: 2 ** -128,
  positiveSpans: [{ offset: -4, length: BUCKETS }],
  negativeSpans: [],
  customValues: [],
};

/** Its noise is less than the replicas' difference in phase, so it never falls from one to the other. */
function counterAt(id: number, sinceMs: number) {
  return Math.floor((1 + 40 * noise(id, -2)) * (sinceMs / 1000 + 2 * noise(id, sinceMs)));
}

/** Half counters, a quarter constants and a quarter noisy gauges; with holes or jobs, all counters. */
export function valueAt({ trouble, jobs }: Dataset, id: number, timeMs: number) {
  if (trouble === 'holes' || jobs || id % 4 < 2) return counterAt(id, timeMs - START_MS);
  return id % 4 === 2 ? id : 100 * noise(id, timeMs - START_MS);
}

export function histogramAt(id: number, timeMs: number): Histogram {
  const counts = Array.from({ length: BUCKETS }, (_, i) =>
    Math.floor(counterAt(id * BUCKETS + i, timeMs - START_MS) / 10),
  );
  const count = counts.reduce((sum, each) => sum + each);
  const fields = BigInt64Array.from(
    [count, 0, 0, ...counts.map((each, i) => each - (counts[i - 1] ?? 0))],
    BigInt,
  );
  new Float64Array(fields.buffer)[2] = count * 1.37;
  return { layout: LAYOUT, hint: ResetHint.UNKNOWN, fields };
}

function targetLabels({ jobs }: Dataset, target: number) {
  const instance = `10.0.${target >> 8}.${target & 255}:8080`;
  return { instance, job: jobs ? `bench-${target % jobs}` : 'bench' };
}

function labelsOf(data: Dataset, id: number) {
  const kind = ['requests_total', 'bytes_total', 'info', 'load'][
    data.jobs ? 0 : id % (data.trouble === 'holes' ? 2 : 4)
  ];
  return {
    __name__: `bench_${kind}`,
    id: String(id),
    ...targetLabels(data, targetOf(id)),
    namespace: 'production',
    pod: `api-${Math.floor(noise(targetOf(id), -3) * 2 ** 32).toString(36)}`,
  };
}

const value = new Float64Array(1);
const valueBits = new BigInt64Array(value.buffer);
const valueBytes = new Uint8Array(value.buffer);

function writeFloat(entry: Writer, timeMs: number, float: number | 'stale') {
  if (float === 'stale') valueBits[0] = STALE_NAN_BITS;
  else value[0] = float;
  entry.field(sizedTag(2), 10 + varintSize(timeMs));
  entry.byte(FLOAT_TAG);
  entry.raw(valueBytes);
  entry.field(TIMESTAMP_TAG, timeMs);
}

function writeSamples(entry: Writer, data: Dataset, id: number, replica: number, times: number[]) {
  const { startMs, endMs } = lifetimeOf(data, id, replica);
  const intervalMs = intervalOf(data, targetOf(id));
  for (const timeMs of times) {
    if (timeMs < startMs) continue;
    const atMs = timeMs + (data.shiftMs ?? 0);
    if (timeMs >= endMs) {
      if (timeMs < endMs + intervalMs) writeFloat(entry, atMs, 'stale');
    } else if (data.histograms) {
      const message = encodeHistogram(atMs, histogramAt(id, timeMs));
      entry.field(sizedTag(4), message.length);
      entry.raw(message);
    } else writeFloat(entry, atMs, valueAt(data, id, timeMs));
    if (data.markers && missesNext(data, targetOf(id), replica, timeMs))
      writeFloat(entry, atMs + intervalMs, 'stale');
  }
}

function* writeBodies(data: Dataset, replica: number) {
  const body = new Writer(2 * WRITE_BYTES);
  const entry = new Writer(WRITE_BYTES);
  const add = (labels: Record<string, string>, fill: () => void) => {
    entry.reserve(65_536);
    entry.raw(encodeLabels(Object.entries(labels)));
    fill();
    body.reserve(entry.size + 10);
    body.field(sizedTag(1), entry.size);
    body.raw(entry.lend());
  };
  const endMs = START_MS + data.rangeMs;
  for (let startMs = START_MS; startMs < endMs; startMs += SLICE_MS) {
    const slice = { startMs, endMs: Math.min(endMs, startMs + SLICE_MS) };
    for (let id = 0; id < data.series; id++) {
      const times = scrapeTimes(data, targetOf(id), replica, slice);
      add(labelsOf(data, id), () => writeSamples(entry, data, id, replica, times));
      if (id % SERIES_PER_TARGET === 0) {
        add({ __name__: 'up', ...targetLabels(data, targetOf(id)) }, () => {
          for (const timeMs of times) writeFloat(entry, timeMs + (data.shiftMs ?? 0), 1);
        });
      }
      if (body.size > WRITE_BYTES || id === data.series - 1) yield compress(body.lend());
    }
  }
}

export interface Server {
  readonly url: string;
  readonly pid: number;
}

/** Real servers that hold the data, in pairs with the leader first. */
export async function startFleet(scope: Scope, data: Dataset) {
  const servers: Server[] = [];
  for (let pair = 0; pair < (data.pairs ?? 1); pair++) {
    const replicas = ['a', 'b'].map(async (replica, i) => {
      const server = await startPrometheus(scope, {
        external: { cluster: `c${pair}`, replica },
        flags: ['--storage.remote.read-sample-limit=0'],
      });
      for (const body of writeBodies(data, i)) await server.post(body);
      return { url: server.url, pid: Number(server.pid()) };
    });
    servers.push(...(await Promise.all(replicas)));
  }
  return servers;
}
