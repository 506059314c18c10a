import { FormatError } from '../model/errors.ts';
import {
  compareBytes,
  joinLabels,
  LABEL_TAG,
  type Labels,
  NAME_TAG,
  VALUE_TAG,
} from '../model/labels.ts';
import { fieldSize, type Reader } from './protobuf.ts';

/** Rebuilding makes objects of each, which no budget has counted. */
const MAX_REBUILT_LABELS = 10_000;

/**
 * The labels of the series message that the reader is at the start of. They are nearly always in
 * our own form already, and then this is a view, and the reader is left behind them.
 */
export function readLabels(reader: Reader): Labels {
  const { bytes, at: start, end } = reader;
  let at = start;
  let lastName = 0;
  let lastNameEnd = 0;
  while (at < end && bytes[at] === LABEL_TAG) {
    let name = at + 4;
    let nameEnd = name + bytes[at + 3];
    let labelEnd = at + 2 + bytes[at + 1];
    // In a label of under 128 bytes every size is one byte.
    const isShort =
      bytes[at + 1] < 0x80 &&
      nameEnd + 2 < labelEnd &&
      labelEnd <= end &&
      bytes[at + 2] === NAME_TAG &&
      bytes[nameEnd] === VALUE_TAG &&
      nameEnd + 2 + bytes[nameEnd + 1] === labelEnd;
    if (!isShort) {
      const bounds = boundsOfLongLabel(reader, at);
      if (!bounds) return rebuildLabels(reader, start);
      ({ name, nameEnd, labelEnd } = bounds);
    }
    if (compareBytes(bytes, lastName, lastNameEnd, bytes, name, nameEnd) >= 0)
      return rebuildLabels(reader, start);
    lastName = name;
    lastNameEnd = nameEnd;
    at = labelEnd;
  }
  reader.at = at;
  return reader.view(start, at);
}

/** Gives nothing unless the label is a name and then a value, with no byte to spare. */
function boundsOfLongLabel(
  reader: Reader,
  start: number,
): { name: number; nameEnd: number; labelEnd: number } | undefined {
  const { bytes } = reader;
  reader.at = start + 1;
  const labelEnd = reader.sized();
  if (reader.at === labelEnd || bytes[reader.at++] !== NAME_TAG) return undefined;
  const nameEnd = reader.sized();
  const name = reader.at;
  if (nameEnd >= labelEnd || bytes[nameEnd] !== VALUE_TAG) return undefined;
  reader.at = nameEnd + 1;
  const valueSize = reader.sized() - reader.at;
  const isUsual =
    valueSize > 0 &&
    reader.at + valueSize === labelEnd &&
    labelEnd - start === fieldSize(fieldSize(nameEnd - name) + fieldSize(valueSize));
  return isUsual ? { name, nameEnd, labelEnd } : undefined;
}

/** Takes labels in any order and place, with empty values or unknown fields. Rewinds to `start`. */
export function rebuildLabels(reader: Reader, start: number): Labels {
  const { bytes, end } = reader;
  const pairs = new Map<string, [Uint8Array, Uint8Array]>();
  for (reader.at = start; reader.at < end; reader.end = end) {
    const tag = reader.varint();
    if (tag !== LABEL_TAG) {
      reader.skip(tag);
      continue;
    }
    const pair: [Uint8Array, Uint8Array] = [new Uint8Array(0), new Uint8Array(0)];
    for (reader.end = reader.sized(); reader.at < reader.end; ) {
      const part = reader.varint();
      if (part === NAME_TAG || part === VALUE_TAG) {
        const partEnd = reader.sized();
        pair[part === NAME_TAG ? 0 : 1] = bytes.subarray(reader.at, partEnd);
        reader.at = partEnd;
      } else reader.skip(part);
    }
    const name = Buffer.from(pair[0]).toString('latin1');
    if (name === '') throw new FormatError('a series has a label with no name');
    if (pairs.has(name)) throw new FormatError('a series has the same label twice');
    if (pairs.set(name, pair).size > MAX_REBUILT_LABELS)
      throw new FormatError(`a series has more than ${MAX_REBUILT_LABELS} labels`);
  }
  reader.at = start;
  return joinLabels([...pairs.values()]);
}
