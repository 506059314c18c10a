import { FormatError, LimitError } from '../../../src/model/errors.ts';
import { FrameJoiner } from '../../../src/wire/frames.ts';
import { NO_EDITS } from '../../../src/wire/labels.ts';
import { type ParsedSeries, readFrames } from '../../../src/wire/series-reader.ts';
import { compress, crc32c } from '../../support/protocol.ts';

export const IDENTIFIER = Buffer.from('ff060000734e61507059', 'hex');
export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A chunk of Snappy's framing format. */
export function snappyChunk(type: number, body: Uint8Array) {
  const header = Buffer.of(type, 0, 0, 0);
  header.writeUIntLE(body.length, 1, 3);
  return Buffer.concat([header, body]);
}

export function dataChunk(data: Uint8Array, compressed = true) {
  const crc = crc32c(data);
  const masked = Buffer.alloc(4);
  masked.writeUInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0);
  return snappyChunk(
    compressed ? 0 : 1,
    Buffer.concat([masked, compressed ? compress(data) : data]),
  );
}

export function framed(data: Uint8Array) {
  const chunks = [IDENTIFIER];
  for (let at = 0; at < data.length; at += 65_536)
    chunks.push(dataChunk(data.subarray(at, at + 65_536)));
  return Buffer.concat(chunks);
}

export const isOurs = (error: unknown) =>
  error instanceof FormatError || error instanceof LimitError;

/** The series of a streamed body that arrives in pieces of the given size. */
export function arrivals(
  body: Uint8Array,
  { pieceBytes = body.length, maxFrameBytes = Infinity, edits = NO_EDITS } = {},
) {
  const found: ParsedSeries[] = [];
  const onSeries = (series: ParsedSeries) => found.push(series);
  const joiner = new FrameJoiner((block) => readFrames(block, { edits, maxFrameBytes, onSeries }));
  for (let at = 0; at < body.length; at += pieceBytes)
    joiner.push(body.subarray(at, at + pieceBytes));
  joiner.end();
  return found;
}
