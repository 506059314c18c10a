// The kernel allocates nothing and imports nothing. ../kernel.ts describes its exports.
import { MIRROR_END } from '../abi';
import { buildCrcTables } from './crc32c';

export { sealChunk } from './bit-writer';
export { crc32c } from './crc32c';
export {
  readHistograms,
  rewindHistograms,
  scanHistograms,
  startHistograms,
  writeHistogram,
} from './histogram';
export { readXor, writeXor } from './xor';
export { readXor2 } from './xor2';

const PAGE_BYTES = 65536;

memory.grow(MIRROR_END / PAGE_BYTES + 1 - memory.size());
buildCrcTables();
