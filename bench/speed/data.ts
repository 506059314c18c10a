// Seeded data. Every value is a function of its series and its time, so an answer can be checked
// without keeping what was written.
import { type Histogram, ResetHint } from '../../src/model/histogram.ts';
import { encodeLabels } from '../../src/model/labels.ts';
import { encodeHistogram } from '../../src/wire/histogram.ts';
import { fixed64Tag, sizedTag, varintSize, varintTag, Writer } from '../../src/wire/protobuf.ts';
import { compress } from '../../src/wire/snappy.ts';
import type { Scope } from '../../test/support/net.ts';
import { startPrometheus } from '../../test/support/prometheus.ts';
import type { Dataset } from './workloads.ts';

export const START_MS = Date.UTC(2026, 0, 1);
export const INTERVAL_MS = 15_000;
export const SELECTOR = '{job="bench"}';
const REPLICA_OFFSET_MS = 7000;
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

/** From 0 to 1, and the same for the same two numbers. */
function noise(a: number, b: number) {
  let mixed = Math.imul(a + 1, 0x9e3779b1) ^ Math.imul(b + 1, 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d);
  mixed = Math.imul(mixed ^ (mixed >>> 12), 0x297a2d39);
  return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
}

function counterAt(id: number, sinceMs: number) {
  return Math.floor((1 + 40 * noise(id, -2)) * (sinceMs / 1000 + 3 * noise(id, sinceMs)));
}

/** Half counters, a quarter constants and a quarter noisy gauges. */
export function valueAt(id: number, timeMs: number) {
  if (id % 4 < 2) return counterAt(id, timeMs - START_MS);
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

function labelsOf(id: number) {
  const kind = ['requests_total', 'bytes_total', 'info', 'load'][id % 4];
  const pod = `api-${Math.floor(noise(id >> 4, -3) * 2 ** 32).toString(36)}`;
  const labels = {
    __name__: `bench_${kind}`,
    id: String(id),
    instance: `10.0.${(id >> 12) & 255}.${(id >> 4) & 255}:8080`,
    job: 'bench',
    namespace: 'production',
    pod,
  };
  return encodeLabels(Object.entries(labels));
}

function scrapeTimes(data: Dataset, id: number, replica: number, fromMs: number) {
  const times: number[] = [];
  // Each replica's outage lies in its own half of the range.
  const outageMs = data.rangeMs * (0.05 + 0.5 * replica + 0.3 * noise(id, replica));
  for (
    let sinceMs = fromMs;
    sinceMs < Math.min(data.rangeMs, fromMs + SLICE_MS);
    sinceMs += INTERVAL_MS
  ) {
    if (data.gappy && sinceMs >= outageMs && sinceMs < outageMs + data.rangeMs / 20) continue;
    // As in real scrapes, a few are some milliseconds late.
    const lateMs = noise(id >> 4, sinceMs + replica) < 0.05 ? 3 : 0;
    times.push(START_MS + sinceMs + replica * REPLICA_OFFSET_MS + lateMs);
  }
  return times;
}

function* writeBodies(data: Dataset, replica: number) {
  const body = new Writer(2 * WRITE_BYTES);
  const entry = new Writer(WRITE_BYTES);
  const value = new Float64Array(1);
  const valueBytes = new Uint8Array(value.buffer);
  for (let fromMs = 0; fromMs < data.rangeMs; fromMs += SLICE_MS) {
    for (let id = 0; id < data.series; id++) {
      entry.reserve(65_536);
      entry.raw(labelsOf(id));
      for (const timeMs of scrapeTimes(data, id, replica, fromMs)) {
        if (data.histograms) {
          const message = encodeHistogram(timeMs, histogramAt(id, timeMs));
          entry.field(sizedTag(4), message.length);
          entry.raw(message);
          continue;
        }
        value[0] = valueAt(id, timeMs);
        entry.field(sizedTag(2), 10 + varintSize(timeMs));
        entry.byte(fixed64Tag(1));
        entry.raw(valueBytes);
        entry.field(varintTag(2), timeMs);
      }
      body.reserve(entry.size + 10);
      body.field(sizedTag(1), entry.size);
      body.raw(entry.lend());
      if (body.size > WRITE_BYTES || id === data.series - 1) yield compress(body.lend());
    }
  }
}

/** Real servers that hold the data, in pairs with the leader first. Gives their URLs. */
export async function startFleet(scope: Scope, data: Dataset) {
  const urls: string[] = [];
  for (let pair = 0; pair < (data.pairs ?? 1); pair++) {
    const replicas = ['a', 'b'].map(async (replica, i) => {
      const server = await startPrometheus(scope, {
        external: { cluster: `c${pair}`, replica },
        flags: ['--storage.remote.read-sample-limit=0'],
      });
      for (const body of writeBodies(data, i)) await server.post(body);
      return server.url;
    });
    urls.push(...(await Promise.all(replicas)));
  }
  return urls;
}
