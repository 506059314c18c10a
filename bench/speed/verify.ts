import assert from 'node:assert/strict';
import { decodeChunk } from '../../src/chunk/decode.ts';
import { listChunks } from '../../src/chunk/scan.ts';
import { compareLabels, decodeLabels, type Labels } from '../../src/model/labels.ts';
import { Samples } from '../../src/model/samples.ts';
import { NO_EDITS } from '../../src/wire/labels.ts';
import { readSampledResponse } from '../../src/wire/sampled.ts';
import { readFrames } from '../../src/wire/series-reader.ts';
import { uncompress } from '../../src/wire/snappy.ts';
import { histogramAt, INTERVAL_MS, START_MS, valueAt } from './data.ts';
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
  eachSeries(body, workload, (labels, { length, times, values, histograms }) => {
    const id = Number(decodeLabels(labels).get('id'));
    for (let i = 0; i < length; i++) {
      if (data.histograms)
        assert.deepEqual(histograms[i]?.fields, histogramAt(id, times[i]).fields);
      else if (values[i] !== valueAt(id, times[i]))
        assert.fail(`series ${id} has a wrong value at ${times[i]}`);
      const gapMs = times[i] - times[i - 1];
      if (answer === 'merged' && (gapMs < INTERVAL_MS / 2 || gapMs > 1.5 * INTERVAL_MS))
        assert.fail(`series ${id} has a gap of ${gapMs} ms`);
    }
    assert.ok(
      times[0] < START_MS + INTERVAL_MS &&
        times[length - 1] >= START_MS + data.rangeMs - INTERVAL_MS,
    );
    if (answer === 'merged')
      assert.ok(!previous || compareLabels(previous, labels) < 0, 'series are in order');
    previous = labels;
    series++;
    count += length;
  });
  assert.equal(series, data.series * (data.pairs ?? 1) * (answer === 'all replicas' ? 2 : 1));
  return count;
}
