// The newer encodings may follow each sample with a start time. Their third byte says where:
//
// +---------------------------------------+-----------------------------------------------+
// | 1 bit: the first sample has a varint  | 7 bits: unless 0, the index from which every  |
// |                                       | sample has a varbit                           |
// +---------------------------------------+-----------------------------------------------+
//
// The classic encodings have no place for start times, so they are only read past.
import { readUvarbit, readUvarint } from './integers';

export function skipStartTime(header: u32, index: u32): void {
  const from = header & 0x7f;
  if (index === 0) {
    if (header & 0x80) readUvarint();
  } else if (from !== 0 && index >= from) {
    readUvarbit();
  }
}
