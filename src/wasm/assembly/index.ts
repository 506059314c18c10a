// The WebAssembly module, in AssemblyScript. ../workspace.ts describes its exports. It allocates and
// imports nothing, so the module-level variables in these files are its hot-path scratch space.
import { buildCrcTables } from './wire/crc32c';

export { sealChunk } from './chunk/bits';
export {
  readHistograms,
  rewindHistograms,
  scanHistograms,
  startHistograms,
  writeHistogram,
} from './chunk/histogram';
export { sealWithStartTimes } from './chunk/start-times';
export { readXor, writeXor } from './chunk/xor';
export { readXor2, writeXor2 } from './chunk/xor2';
export { frameBlock, putSamples, sampleBlock } from './wire/answer';
export { listChunks, scanChunks } from './wire/chunks';
export { crc32c } from './wire/crc32c';
export { sealFrames } from './wire/frames';
export { editLoneLabels, openSeries, readSeries } from './wire/series';
export { compressPart } from './wire/snappy';
export { hashTarget } from './wire/target';

buildCrcTables();
