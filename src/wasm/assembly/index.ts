// The kernel allocates nothing and imports nothing. ../kernel.ts describes its exports.
import { buildCrcTables } from './wire/crc32c';

export { sealChunk } from './chunk/bit-writer';
export {
  readHistograms,
  rewindHistograms,
  scanHistograms,
  startHistograms,
  writeHistogram,
} from './chunk/histogram';
export { readXor, writeXor } from './chunk/xor';
export { readXor2 } from './chunk/xor2';
export { listChunks, scanChunks } from './wire/chunks';
export { crc32c } from './wire/crc32c';
export { sealFrames } from './wire/frames';
export { editLoneLabels, openSeries, readSeries } from './wire/series';
export { frameBlock, scanBlock } from './wire/series-blocks';

buildCrcTables();
