// The WebAssembly module checks many frames at a time, and describes each series in a row.

import { FormatError, LimitError } from '../model/errors.ts';
import type { Labels } from '../model/labels.ts';
import type { EncodedChunks } from '../model/series.ts';
import * as abi from '../wasm/abi.ts';
import * as cells from '../wasm/rows.ts';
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
   * Is offered series with nothing unusual about them, each greater than the one before; the first
   * follows the given labels, and a greater series comes next. If it declines, they come one by one.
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
    const size = count * cells.ROW_CELLS;
    const labelsSize = rows[size - cells.ROW_CELLS + cells.SERIES_LABELS_END];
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
      parsed.place(risingEnd, cells.SERIES_FLAGS) === cells.LABELS_RISING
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
  const flags = parsed.place(row, cells.SERIES_FLAGS);
  const start = parsed.place(row, cells.SERIES_START);
  const chunks = parsed.chunksAt(row);
  const messageBytes = chunks.end - start;
  if (flags & cells.LABELS_IRREGULAR) {
    const { labels, received } = editLabels(rebuildLabels(chunks.buffer, start, chunks.end), edits);
    return { labels, received, chunks, messageBytes, follows: undefined };
  }
  return {
    labels: parsed.labelsAt(row),
    received:
      flags & cells.LABELS_SURPRISING ? chunks.buffer.subarray(start, chunks.start) : undefined,
    chunks,
    messageBytes,
    follows: flags & cells.LABELS_RISING ? last : undefined,
  };
}

function faultError(report: Float64Array, body: Uint8Array, maxFrameBytes: number): Error {
  const detail = report[abi.SUMMARY_DETAIL];
  switch (report[abi.SUMMARY_FAULT]) {
    case abi.FAULT_FRAME_LIMIT:
      return new LimitError(
        'frame_bytes',
        `a frame of ${detail} bytes is over the ${maxFrameBytes} allowed`,
      );
    case abi.FAULT_FRAME_LENGTH:
      return new FormatError('a frame has an absurd length');
    case abi.FAULT_CHECKSUM:
      return new FormatError(
        `a frame fails its checksum${asText(body, report[abi.SUMMARY_FRAME_START])}`,
      );
    case abi.FAULT_EMPTY_FRAME:
      return new FormatError('a frame is empty');
    case abi.FAULT_QUERY_INDEX:
      return new FormatError('a frame answers a query that was not sent');
    case abi.FAULT_ENCODING:
      return new FormatError(`a chunk has the unknown encoding ${detail}`);
    case abi.FAULT_TAG:
      return new FormatError(`${detail} is not a protobuf tag`);
    case abi.FAULT_VARINT:
      return new FormatError('a protobuf varint has no end');
    default:
      return new FormatError('a protobuf field runs past the end of its message');
  }
}
