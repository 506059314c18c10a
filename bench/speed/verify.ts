import assert from 'node:assert/strict';
import { decodeChunk } from '../../src/chunk/decode.ts';
import { listChunks } from '../../src/chunk/scan.ts';
import { compareLabels, decodeLabels, type Labels } from '../../src/model/labels.ts';
import { Samples } from '../../src/model/samples.ts';
import { NO_EDITS } from '../../src/wire/labels.ts';
import { readSampledResponse } from '../../src/wire/sampled.ts';
import { readFrames } from '../../src/wire/series-reader.ts';
import { uncompress } from '../../src/wire/snappy.ts';
import { histogramAt, valueAt } from './data.ts';
import { intervalOf, lifetimeOf, START_MS, targetOf } from './scrapes.ts';
import type { Workload } from './workloads.ts';

/** What a contender's answer holds: every series once and gapless, or the replicas' as they are. */
export type Answer = 'merged' | 'leaders' | 'all replicas';

function eachSeries(
  body: Uint8Array,
  { type }: Workload,
  visit: (labels: Labels, samples: Samples) => void,
) {
  const samples = new Samples();
  if (type === 'samples') {
    for (const labels of readSampledResponse(
      uncompress(body, () => {}),
      samples,
    )) {
      visit(labels, samples);
      samples.clear();
    }
    return;
  }
  const { missingBytes } = readFrames(body, {
    edits: NO_EDITS,
    maxFrameBytes: Infinity,
    onSeries({ labels, chunks }) {
      for (const chunk of listChunks([chunks])) decodeChunk(chunk, samples);
      visit(labels, samples);
      samples.clear();
    },
  });
  assert.equal(missingBytes, 0);
}

/** Checks every sample of an answer against the data, and counts them. */
export function verify(body: Uint8Array, workload: Workload, answer: Answer) {
  const { data } = workload;
  let series = 0;
  let count = 0;
  let previous: Labels | undefined;
  eachSeries(body, workload, (labels, samples) => {
    const { length, times, values, histograms } = samples;
    const id = Number(decodeLabels(labels).get('id'));
    const intervalMs = intervalOf(data, targetOf(id));
    const { startMs, endMs } = lifetimeOf(data, id, 0);
    for (let i = 0; i < length; i++) {
      if (i === length - 1 && endMs < Infinity) assert.ok(samples.isStale(i));
      else if (data.markers && answer !== 'merged' && samples.isStale(i)) continue;
      else if (data.histograms)
        assert.deepEqual(histograms[i]?.fields, histogramAt(id, times[i]).fields);
      else if (values[i] !== valueAt(data, id, times[i]))
        assert.fail(`series ${id} has a wrong value at ${times[i]}`);
      const gapMs = times[i] - times[i - 1];
      // A switch of replica shortens or lengthens a gap by their difference in phase.
      if (answer === 'merged' && (gapMs < 0.4 * intervalMs || gapMs > 1.6 * intervalMs))
        assert.fail(`series ${id} has a gap of ${gapMs} ms`);
    }
    // The second replica may see a series begin or end a scrape from the first.
    const leewayMs = answer === 'all replicas' ? intervalMs : 0;
    const lastMs = Math.min(endMs, START_MS + data.rangeMs - intervalMs);
    assert.ok(times[0] < startMs + intervalMs + leewayMs && times[length - 1] >= lastMs - leewayMs);
    if (answer === 'merged')
      assert.ok(!previous || compareLabels(previous, labels) < 0, 'series are in order');
    previous = labels;
    series++;
    count += length;
  });
  assert.equal(series, data.series * (data.pairs ?? 1) * (answer === 'all replicas' ? 2 : 1));
  return count;
}
