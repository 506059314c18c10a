import { FormatError, LimitError } from '../../../src/model/errors.ts';
import { FrameJoiner } from '../../../src/wire/frames.ts';
import { NO_EDITS } from '../../../src/wire/labels.ts';
import { type ParsedSeries, readFrames } from '../../../src/wire/series-reader.ts';

export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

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
