// The kernel allocates nothing and imports nothing. ../kernel.ts describes its exports.
import { buildCrcTables } from './crc32c';

export { sealChunk } from './bit-writer';
export { listChunks, scanChunks } from './chunks';
export { crc32c } from './crc32c';
export { sealFrames } from './frames';
export {
  readHistograms,
  rewindHistograms,
  scanHistograms,
  startHistograms,
  writeHistogram,
} from './histogram';
export { editLoneLabels, openSeries, readSeries } from './series';
export { frameBlock, scanBlock } from './series-blocks';
export { readXor, writeXor } from './xor';
export { readXor2 } from './xor2';

buildCrcTables();
