// The WebAssembly module checks many frames at a time, and describes each series in a row.

import { FormatError, LimitError } from '../model/errors.ts';
import type { Labels } from '../model/labels.ts';
import type { EncodedChunks } from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import { SeriesBlock } from '../wasm/series-block.ts';
import { Workspace } from '../wasm/workspace.ts';
import { asText, type Rest } from './frames.ts';
import { type Edited, type Edits, editLabels, rebuildLabels } from './labels.ts';

/** A series, or a part of a long one, as a backend sent it but for the edits to its labels. */
export interface ParsedSeries extends Edited {
  readonly chunks: EncodedChunks;
  /** The size of the message that it came in, all of which its chunks keep in memory. */
  readonly messageBytes: number;
  /** The previous series' labels, if they are known to sort before this one's. */
  readonly follows: Labels | undefined;
}

export interface SeriesSink {
  readonly edits: Edits;
  readonly maxFrameBytes: number;
  readonly onSeries: (series: ParsedSeries) => void;
  /**
   * Called with ascending series whose labels need no special handling. The first sorts after
   * `follows`, and a greater series comes next. If it returns false, they go to `onSeries` instead.
   */
  readonly onBlock?: (block: SeriesBlock, follows: Labels) => boolean;
}

/** Separate from the shared workspace, which a sink may use while frames are still being read. */
const ownWorkspace = new Workspace(abi.MAX_CHUNK_BYTES);

/** Reads the complete frames of an answer to a request of one query. Chunks are views of `body`. */
export function readFrames(body: Uint8Array, sink: SeriesSink): Rest {
  const { edits, maxFrameBytes } = sink;
  const labelsAt = body.length + edits.length;
  const space = ownWorkspace.withRoom(2 * labelsAt + abi.ROWS_LABEL_BYTES);
  const { wasm, rows, report } = space;
  space.bytes.set(body);
  space.bytes.set(edits, body.length);
  wasm.openSeries(body.length, edits.length, maxFrameBytes);
  for (let count = wasm.readSeries(); count > 0; count = wasm.readSeries()) {
    const size = count * abi.ROW_CELLS;
    const labelsSize = rows[size - abi.ROW_CELLS + abi.SERIES_LABELS_END];
    deliver(
      new SeriesBlock(body, space.view(labelsAt, labelsSize).slice(), rows.slice(0, size)),
      sink,
    );
  }
  if (report[abi.SUMMARY_FAULT] !== 0) throw faultError(report, body, maxFrameBytes);
  return {
    start: report[abi.SUMMARY_FRAME_START],
    missingBytes: report[abi.SUMMARY_MISSING_BYTES],
  };
}

function deliver(parsed: SeriesBlock, { edits, onSeries, onBlock }: SeriesSink): void {
  let last: Labels | undefined;
  let risingEnd = 0;
  for (let row = 0; row < parsed.length; row++) {
    risingEnd = Math.max(risingEnd, row);
    while (
      risingEnd < parsed.length &&
      parsed.place(risingEnd, abi.SERIES_FLAGS) === abi.LABELS_RISING
    )
      risingEnd++;
    // The last ascending series stays out of the block, as the next frame may continue it.
    if (last && risingEnd - row > 1 && onBlock?.(parsed.slice(row, risingEnd - 1), last)) {
      row = risingEnd - 1;
      last = undefined;
    }
    const series = seriesAt(parsed, row, edits, last);
    onSeries(series);
    last = series.labels;
  }
}

function seriesAt(
  parsed: SeriesBlock,
  row: number,
  edits: Edits,
  last: Labels | undefined,
): ParsedSeries {
  const flags = parsed.place(row, abi.SERIES_FLAGS);
  const start = parsed.place(row, abi.SERIES_START);
  const chunks = parsed.chunksAt(row);
  const messageBytes = chunks.end - start;
  if (flags & abi.LABELS_IRREGULAR) {
    const { labels, received } = editLabels(rebuildLabels(chunks.buffer, start, chunks.end), edits);
    return { labels, received, chunks, messageBytes, follows: undefined };
  }
  return {
    labels: parsed.labelsAt(row),
    received:
      flags & abi.LABELS_SURPRISING ? chunks.buffer.subarray(start, chunks.start) : undefined,
    chunks,
    messageBytes,
    follows: flags & abi.LABELS_RISING ? last : undefined,
  };
}

function faultError(report: Float64Array, body: Uint8Array, maxFrameBytes: number): Error {
  const [fault, detail] = [report[abi.SUMMARY_FAULT], report[abi.SUMMARY_DETAIL]];
  if (fault === abi.FAULT_FRAME_LIMIT) {
    const cause = `a frame of ${detail} bytes is over the ${maxFrameBytes} allowed`;
    return new LimitError('frame_bytes', cause);
  }
  const causes: Record<number, string> = {
    [abi.FAULT_FRAME_LENGTH]: 'a frame has an absurd length',
    [abi.FAULT_CHECKSUM]: `a frame fails its checksum${asText(body, report[abi.SUMMARY_FRAME_START])}`,
    [abi.FAULT_EMPTY_FRAME]: 'a frame is empty',
    [abi.FAULT_QUERY_INDEX]: 'a frame answers a query that was not sent',
    [abi.FAULT_ENCODING]: `a chunk has the unknown encoding ${detail}`,
    [abi.FAULT_TAG]: `${detail} is not a protobuf tag`,
    [abi.FAULT_VARINT]: 'a protobuf varint has no end',
    [abi.FAULT_FIELD]: 'a protobuf field runs past the end of its message',
  };
  return new FormatError(causes[fault]);
}
