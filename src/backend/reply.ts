import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type CutOptions, cutChunks } from '../chunk/cut.ts';
import { FormatError } from '../model/errors.ts';
import type { Samples } from '../model/samples.ts';
import type { Chunk } from '../model/series.ts';
import { ALL_TIME } from '../model/time.ts';
import { readChunkedResponse, type SeriesHandler } from '../wire/chunked.ts';
import { FrameReader } from '../wire/frames.ts';
import { readSampledResponse } from '../wire/sampled.ts';
import { uncompress } from '../wire/snappy.ts';
import { unexpectedContent } from './exchange.ts';

const SAMPLES_PER_TURN = 50_000;

export interface ReplySink {
  readonly onSeries: SeriesHandler;
  /** Hears of memory that the reply is about to take, or gives back. It may throw to refuse. */
  readonly hold: (bytes: number) => void;
  readonly isClosed: () => boolean;
  readonly maxFrameBytes: number;
  /** How to make chunks of samples, and scratch space for it. */
  readonly cut: CutOptions;
  readonly samples: Samples;
}

/** A backend's body on its way to becoming series. */
export interface Reply {
  readonly streamed: boolean;
  push(piece: Uint8Array): void;
  end(): Promise<void> | undefined;
}

export function openReply(headers: IncomingHttpHeaders, sink: ReplySink): Reply {
  const type = String(headers['content-type'] ?? '');
  if (/^application\/x-streamed-protobuf/i.test(type)) {
    if (headers['content-length'] !== undefined || headers['transfer-encoding'])
      return streamedReply(sink);
    throw new FormatError(
      'sent a stream with neither chunked encoding nor a length, so a cut could not be told from ' +
        'its end; a proxy before it must speak HTTP/1.1',
    );
  }
  const isSnappy = String(headers['content-encoding']).includes('snappy');
  if (isSnappy || /^$|protobuf|octet-stream|snappy/i.test(type)) return sampledReply(sink);
  throw unexpectedContent(type);
}

function streamedReply(sink: ReplySink): Reply {
  const frames = new FrameReader(sink.maxFrameBytes, (bytes, start, end) =>
    readChunkedResponse(bytes, start, end, sink.onSeries),
  );
  return {
    streamed: true,
    push(piece) {
      const before = frames.heldBytes;
      frames.push(piece);
      if (frames.heldBytes !== before) sink.hold(frames.heldBytes - before);
    },
    end() {
      frames.end();
      return undefined;
    },
  };
}

function sampledReply(sink: ReplySink): Reply {
  const { samples } = sink;
  const pieces: Uint8Array[] = [];
  return {
    streamed: false,
    push(piece) {
      // Twice, for the copy that joins them.
      sink.hold(2 * piece.length);
      pieces.push(piece);
    },
    async end() {
      const compressedBytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
      const bytes = uncompress(Buffer.concat(pieces.splice(0)), sink.hold);
      sink.hold(-2 * compressedBytes);
      let work = 0;
      try {
        for (const labels of readSampledResponse(bytes, samples)) {
          work += samples.length + 100;
          const chunks = toChunks(sink);
          sink.onSeries(
            labels,
            chunks,
            chunks.reduce((sum, { data }) => sum + data.length, labels.length),
          );
          if (work < SAMPLES_PER_TURN) continue;
          work = 0;
          await nextTurn();
          if (sink.isClosed()) return;
        }
      } finally {
        samples.clear();
      }
      sink.hold(-bytes.length);
    },
  };
}

function toChunks({ samples, cut }: ReplySink): Chunk[] {
  const chunks: Chunk[] = [];
  const picks = samples.inOrder(0, ALL_TIME.startMs, ALL_TIME.endMs);
  if (picks.length > 0) cutChunks(samples, picks, cut, chunks);
  samples.clear();
  return chunks;
}
