// The series that the benchmark's replicas hold: the same noisy values under different labels.
import { encodeLabels } from '../../src/model/labels.ts';
import { writeFrames } from '../../src/wire/chunked.ts';
import { Writer } from '../../src/wire/protobuf.ts';
import { chunksOf, floats } from '../../test/support/fake.ts';
import { seeded } from '../../test/support/random.ts';

const PIECE_BYTES = 64 * 1024;
/** A series longer than this goes in several frames, as from Prometheus. */
const CHUNKS_PER_FRAME = 1000;

export interface Shape {
  series: number;
  /** In each series. */
  samples: number;
  samplesOnly?: boolean;
  /** Makes the streamed series `up`. A replica that has restarted lacks 40 scrapes. */
  up?: 'whole' | 'restarted';
}

export const samplesOf = ({ samples }: Shape) =>
  floats({}, samples, { value: seeded(1).next }).samples;

function upSamplesOf({ samples, up }: Shape, replica: string) {
  const [startMs, holeAt] = replica === 'a' ? [0, 1030] : [7000, 3030];
  const all = floats({}, samples, { startMs, value: () => 1 }).samples;
  return up === 'whole' ? all : all.toSpliced(holeAt, 40);
}

export const labelsOf = (index: number, more: Record<string, string> = {}) => ({
  __name__: 'm',
  i: String(index).padStart(9, '0'),
  ...more,
});

/** Returns a function that generates the streamed body anew on each call. */
export function streamOf(shape: Shape, external: Record<string, string> = {}) {
  const chunks = chunksOf(shape.up ? upSamplesOf(shape, external.replica) : samplesOf(shape));
  const more = shape.up ? { __name__: 'up', ...external } : external;
  return function* pieces() {
    const writer = new Writer(2 * PIECE_BYTES);
    for (let i = 0; i < shape.series; i++) {
      const labels = encodeLabels(Object.entries(labelsOf(i, more)));
      for (let at = 0; at < chunks.length; at += CHUNKS_PER_FRAME) {
        writeFrames(writer, [{ labels, chunks: chunks.slice(at, at + CHUNKS_PER_FRAME) }], 0);
        if (writer.size >= PIECE_BYTES) yield writer.take();
      }
    }
    yield writer.take();
  };
}
