import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { chunksOf, floats, type Reply, seriesFrame } from '../../support/fake.ts';
import { seeded } from '../../support/random.ts';

export const FLOOD_SAMPLES = 1920;
const chunks = chunksOf(floats({}, FLOOD_SAMPLES, { value: seeded(1).next }).samples);
const frames: Buffer[] = [];

/** The frame of a series of about 15 kB. */
function frameAt(i: number) {
  frames[i] ??= seriesFrame({ __name__: 'm', i: String(i).padStart(9, '0') }, chunks);
  return frames[i];
}

/** An `onRead` that streams so many series as fast as they are taken, and counts them. */
export function flood(series = Infinity) {
  function* body() {
    for (let i = 0; i < series; i++, onRead.sent++) yield frameAt(i);
  }
  const onRead = ({ response }: Pick<Reply, 'response'>) =>
    pipeline(Readable.from(body(), { highWaterMark: 1 }), response).catch(() => {});
  onRead.sent = 0;
  return onRead;
}
