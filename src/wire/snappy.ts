// A block is its decoded size as a uvarint, then literals and copies, each behind a tag byte.
// The framing format is a row of chunks, the first of them the stream identifier:
//
// +------+---------------+-----------------------+-------------------------------+
// | type | size, 3 bytes | masked CRC-32C of the | a block or plain bytes, at    |
// |      | little-endian | decoded data, 4 bytes | most 64 KiB when decoded      |
// +------+---------------+-----------------------+-------------------------------+
//
// https://github.com/google/snappy/blob/main/format_description.txt and framing_format.txt
import snappy from 'snappyjs';
import { FormatError } from '../model/errors.ts';
import { crc32c, workspace } from '../wasm/workspace.ts';
import { plainBytes, Reader, varintSize, Writer } from './protobuf.ts';

const STREAM_IDENTIFIER = Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1');
const COMPRESSED = 0x00;
const UNCOMPRESSED = 0x01;
const FIRST_SKIPPABLE = 0x80;
const IDENTIFIER = 0xff;
const MAX_FRAMED_BYTES = 65_536;
const CRC_MASK = 0xa282ead8;
export const MAX_BLOCK_BYTES = 2 ** 32 - 1;

/**
 * Decodes either format. `charge` is called with the decoded size before it is allocated,
 * and may throw to refuse.
 */
export function uncompress(body: Uint8Array, charge: (bytes: number) => void): Uint8Array {
  const bytes = plainBytes(body);
  // As a block, this would decode to a leading zero byte, which no protobuf message has.
  if (STREAM_IDENTIFIER.compare(bytes, 0, Math.min(4, bytes.length), 0, 4) === 0) {
    return uncompressFramed(bytes, charge);
  }
  charge(blockHeader(bytes).size);
  return uncompressBlock(bytes);
}

function littleEndian(bytes: Uint8Array, at: number, size: number): number {
  let value = 0;
  for (let i = size - 1; i >= 0; i--) value = value * 256 + bytes[at + i];
  return value;
}

function blockHeader(block: Uint8Array): { size: number; at: number } {
  const last = block.subarray(0, 5).findIndex((byte) => byte < 0x80);
  if (last < 0) throw new FormatError('the Snappy block does not begin with its size');
  const size = new Reader(block, 0, last + 1).varint();
  // Three bytes decode to at most 64, so a larger declared size is false: do not allocate it.
  if (size > block.length * 22) throw new FormatError('the Snappy block is cut short');
  return { size, at: last + 1 };
}

/** Validates a block first: snappyjs hangs on some lengths, and pads truncated input with zeros. */
function checkBlock(block: Uint8Array): void {
  let { size, at } = blockHeader(block);
  let written = 0;
  while (at < block.length) {
    const tag = block[at++];
    const kind = tag & 3;
    let length = (tag >> 2) + 1;
    const extra = kind === 0 ? Math.max(0, length - 60) : 1 << (kind - 1);
    if (at + extra > block.length) throw new FormatError('the Snappy block is cut short');
    let operand = littleEndian(block, at, extra);
    at += extra;
    if (kind === 0) {
      if (extra > 0) length = operand + 1;
      at += length;
    } else {
      if (kind === 1) {
        length = ((tag >> 2) & 7) + 4;
        operand += (tag >> 5) << 8;
      }
      if (operand === 0 || operand > written) {
        throw new FormatError('the Snappy block copies from before its start');
      }
    }
    written += length;
  }
  if (at > block.length || written < size) throw new FormatError('the Snappy block is cut short');
  if (written > size) throw new FormatError('the Snappy block is longer than it says');
}

function uncompressBlock(block: Uint8Array): Uint8Array {
  checkBlock(block);
  try {
    return snappy.uncompress(block);
  } catch (cause) {
    throw new FormatError('the Snappy block is corrupt', { cause });
  }
}

interface FramedChunk {
  readonly compressed: boolean;
  readonly checksum: number;
  readonly data: Uint8Array;
}

function* framedChunks(bytes: Uint8Array): Generator<FramedChunk> {
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    const type = bytes[at];
    end = at + 4 + littleEndian(bytes, at + 1, 3);
    if (!(end <= bytes.length)) throw new FormatError('the Snappy stream is cut short');
    if (type === IDENTIFIER && STREAM_IDENTIFIER.compare(bytes, at, end) !== 0) {
      throw new FormatError('the Snappy stream has a wrong identifier');
    }
    if (type >= FIRST_SKIPPABLE) continue;
    if (type !== COMPRESSED && type !== UNCOMPRESSED) {
      throw new FormatError(`the Snappy stream has a chunk of the reserved type ${type}`);
    }
    if (end < at + 8) throw new FormatError('a chunk of the Snappy stream has no checksum');
    const checksum = littleEndian(bytes, at + 4, 4);
    yield { compressed: type === COMPRESSED, checksum, data: bytes.subarray(at + 8, end) };
  }
}

function uncompressFramed(bytes: Uint8Array, charge: (bytes: number) => void): Uint8Array {
  let total = 0;
  for (const { compressed, data } of framedChunks(bytes)) {
    const size = compressed ? blockHeader(data).size : data.length;
    if (size > MAX_FRAMED_BYTES)
      throw new FormatError('a chunk of the Snappy stream is over 64 KiB');
    total += size;
  }
  charge(total);
  const joined = new Uint8Array(total);
  let at = 0;
  for (const { compressed, checksum, data } of framedChunks(bytes)) {
    const part = compressed ? uncompressBlock(data) : data;
    const crc = crc32c(part);
    if ((((crc >>> 15) | (crc << 17)) + CRC_MASK) >>> 0 !== checksum) {
      throw new FormatError('a chunk of the Snappy stream fails its checksum');
    }
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

export function compress(bytes: Uint8Array): Uint8Array {
  return snappy.compress(plainBytes(bytes));
}

/**
 * Part of a block, without the size in front. Copies never reach outside their part, so parts
 * can be compressed as the data comes, and joined behind `blockStart`. This is the hot path, where
 * snappyjs would take half the time of a read.
 */
export function compressPart(bytes: Uint8Array): Uint8Array {
  const space = workspace.withRoom(3 * bytes.length);
  space.bytes.set(bytes);
  return space.view(bytes.length, space.wasm.compressPart(bytes.length)).slice();
}

export function blockStart(decodedSize: number): Uint8Array {
  const writer = new Writer(0);
  writer.reserve(varintSize(decodedSize));
  writer.varint(decodedSize);
  return writer.take();
}
