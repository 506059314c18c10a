// The kernel checks a whole block of frames at a time, and describes each series in a row.
import * as abi from '../kernel/abi.ts';
import { Workspace } from '../kernel/workspace.ts';
import { FormatError, LimitError } from '../model/errors.ts';
import type { Labels } from '../model/labels.ts';
import type { ChunkPack } from '../model/series.ts';
import { pooledCopy } from '../model/slab.ts';
import { asText, type Rest } from './frames.ts';
import { type Edited, type Edits, editLabels, rebuildLabels } from './labels.ts';

/** A series, or a part of a long one, as a backend sent it but for the edits to its labels. */
export interface Arrival extends Edited {
  readonly chunks: ChunkPack;
  /** Labels that these are known to be greater than. */
  readonly follows: Labels | undefined;
}

export interface SeriesSink {
  readonly edits: Edits;
  readonly maxFrameBytes: number;
  readonly onSeries: (series: Arrival) => void;
}

/** Its own, as the rows must outlast whatever a sink does with the other. */
const ownWorkspace = new Workspace(abi.MAX_CHUNK_BYTES);

/** Reads the whole frames of an answer to a request of one query. Chunks are views of `block`. */
export function readFrames(block: Uint8Array, sink: SeriesSink): Rest {
  const { edits, maxFrameBytes } = sink;
  const labelsAt = block.length + edits.length;
  const space = ownWorkspace.withRoom(2 * labelsAt + abi.ROWS_LABEL_BYTES);
  const { kernel, rows, report } = space;
  space.bytes.set(block);
  space.bytes.set(edits, block.length);
  kernel.openSeries(block.length, edits.length, maxFrameBytes);
  for (let count = kernel.readSeries(); count > 0; count = kernel.readSeries()) {
    const labelsSize = rows[(count - 1) * abi.ROW_CELLS + abi.SERIES_LABELS_END];
    deliver(block, rows, count, pooledCopy(space.view(labelsAt, labelsSize)), sink);
  }
  if (report[abi.SUMMARY_FAULT] !== 0) throw refusal(report, block, maxFrameBytes);
  return {
    start: report[abi.SUMMARY_FRAME_START],
    missingBytes: report[abi.SUMMARY_MISSING_BYTES],
  };
}

function deliver(
  block: Uint8Array,
  rows: Float64Array,
  count: number,
  { buffer, byteOffset }: Uint8Array,
  { edits, onSeries }: SeriesSink,
): void {
  let labels: Labels | undefined;
  let labelsStart = 0;
  for (let row = 0; row < count * abi.ROW_CELLS; row += abi.ROW_CELLS) {
    const flags = rows[row + abi.SERIES_FLAGS] | 0;
    const labelsEnd = rows[row + abi.SERIES_LABELS_END] | 0;
    const start = rows[row + abi.SERIES_START] | 0;
    const chunks: ChunkPack = {
      block,
      start: rows[row + abi.SERIES_CHUNKS_START] | 0,
      end: rows[row + abi.SERIES_END] | 0,
      count: rows[row + abi.SERIES_CHUNK_COUNT] | 0,
      minMs: rows[row + abi.SERIES_MIN_MS],
      maxMs: rows[row + abi.SERIES_MAX_MS],
      fresh: false,
    };
    const follows = flags & abi.LABELS_RISING ? labels : undefined;
    let received: Labels | undefined;
    if (flags & abi.LABELS_IRREGULAR) {
      ({ labels, received } = editLabels(rebuildLabels(block, start, chunks.end), edits));
    } else {
      labels = new Uint8Array(buffer, byteOffset + labelsStart, labelsEnd - labelsStart);
      if (flags & abi.LABELS_SURPRISING) received = block.subarray(start, chunks.start);
    }
    labelsStart = labelsEnd;
    onSeries({ labels, received, chunks, follows });
  }
}

function refusal(report: Float64Array, block: Uint8Array, maxFrameBytes: number): Error {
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
        `a frame fails its checksum${asText(block, report[abi.SUMMARY_FRAME_START])}`,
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
