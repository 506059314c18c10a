import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { type EncodeOptions, encodeChunks } from '../../chunk/encode.ts';
import { FormatError, LimitError } from '../../model/errors.ts';
import type { Samples } from '../../model/samples.ts';
import type { Chunk, EncodedChunks } from '../../model/series.ts';
import { ALL_TIME } from '../../model/time.ts';
import { joinChunks } from '../../wire/chunked.ts';
import {
  FrameJoiner,
  findPartialFrame,
  PARTIAL_FRAME_HEADER,
  PARTIAL_HEADER,
} from '../../wire/frames.ts';
import { editLabels } from '../../wire/labels.ts';
import { Writer } from '../../wire/protobuf.ts';
import { readSampledResponse } from '../../wire/sampled.ts';
import { readFrames, type SeriesSink } from '../../wire/series-reader.ts';
import { uncompress } from '../../wire/snappy.ts';
import { unexpectedContent } from '../client/exchange.ts';

const SAMPLES_BETWEEN_YIELDS = 50_000;
/** What the objects around a piece of a body take. */
const PIECE_OVERHEAD_BYTES = 512;
const WRITER_BYTES = 32 * 1024;

export interface ReplySink extends SeriesSink {
  /** Charges the bytes that the reply is about to take, or refunds a negative amount. It may throw. */
  readonly charge: (bytes: number) => void;
  readonly isClosed: () => boolean;
  /** Called with the groups that a gateway's answer lacks, at its start or at its end. */
  readonly onPartial?: (groups: string) => void;
  /** How to make chunks of samples, and scratch space for it. */
  readonly encodeOptions: EncodeOptions;
  readonly samples: Samples;
}

/** Parses a backend's response body, streamed or sampled, and hands its series to a `ReplySink`. */
export interface Reply {
  readonly streamed: boolean;
  push(piece: Uint8Array): void;
  /** Fails if the body is truncated. Returns a promise if the series have yet to be decoded. */
  end(): Promise<void> | undefined;
}

export function openReply(headers: IncomingHttpHeaders, sink: ReplySink): Reply {
  const type = String(headers['content-type'] ?? '');
  if (headers[PARTIAL_HEADER]) sink.onPartial?.(String(headers[PARTIAL_HEADER]));
  if (/^application\/x-streamed-protobuf/i.test(type)) {
    if (headers['content-length'] !== undefined || headers['transfer-encoding'])
      return streamedReply(sink, PARTIAL_FRAME_HEADER in headers);
    throw new FormatError(
      'sent a stream with neither chunked encoding nor a length, so a break could not be told from ' +
        'its end; a proxy before it must use HTTP/1.1',
    );
  }
  const isSnappy = String(headers['content-encoding']).includes('snappy');
  if (isSnappy || /^$|protobuf|octet-stream|snappy/i.test(type)) return sampledReply(sink);
  throw unexpectedContent(type);
}

function streamedReply(sink: ReplySink, mayTurnPartial: boolean): Reply {
  const frames = new FrameJoiner((bytes) => {
    // The frame is complete: stop charging for it, as each of its series is about to be charged.
    chargeUnfinished();
    const rest = readFrames(bytes, sink);
    // That frame is the last, so no unfinished one follows it.
    const groups = mayTurnPartial && rest.missingBytes === 0 ? findPartialFrame(bytes) : undefined;
    if (groups !== undefined) sink.onPartial?.(groups);
    return rest;
  });
  let charged = 0;
  const chargeUnfinished = (): void => {
    // Twice, for the copy that joins its pieces.
    const bytes = 2 * frames.heldBytes;
    if (bytes !== charged) sink.charge(bytes - charged);
    charged = bytes;
  };
  // A frame over the limit fails the whole set, and a corrupt length must fail only its replica. So
  // the frame's bytes are counted and dropped until they show which it is.
  let oversized: LimitError | undefined;
  let frameBytes = 0;
  return {
    streamed: true,
    push(piece) {
      frameBytes = (oversized ? frameBytes : frames.heldBytes) + piece.length;
      try {
        if (!oversized) frames.push(piece);
      } catch (error) {
        if (!(error instanceof LimitError && error.limit === 'frame_bytes')) throw error;
        oversized = error;
      }
      if (oversized && frameBytes > sink.maxFrameBytes) throw oversized;
      chargeUnfinished();
    },
    end() {
      if (oversized) throw new FormatError('the stream ends inside a frame of an absurd length');
      frames.end();
      return undefined;
    },
  };
}

function sampledReply(sink: ReplySink): Reply {
  const { samples } = sink;
  const pieces: Uint8Array[] = [];
  // Twice, for the copy that joins them.
  const costOf = (piece: Uint8Array): number => 2 * piece.length + PIECE_OVERHEAD_BYTES;
  return {
    streamed: false,
    push(piece) {
      sink.charge(costOf(piece));
      pieces.push(piece);
    },
    async end() {
      const bodyCost = pieces.reduce((sum, piece) => sum + costOf(piece), 0);
      const bytes = uncompress(Buffer.concat(pieces.splice(0)), sink.charge);
      sink.charge(-bodyCost);
      const writer = new Writer(WRITER_BYTES);
      let work = 0;
      try {
        for (const fields of readSampledResponse(bytes, samples)) {
          work += samples.length + 100;
          const chunks = toChunks(sink, writer);
          const { labels, received } = editLabels(fields, sink.edits, writer);
          sink.onSeries({ labels, received, chunks, messageBytes: chunks.end, follows: undefined });
          if (work < SAMPLES_BETWEEN_YIELDS) continue;
          work = 0;
          await yieldToEventLoop();
          if (sink.isClosed()) return;
        }
      } finally {
        samples.clear();
      }
      sink.charge(-bytes.length);
    },
  };
}

function toChunks({ samples, encodeOptions }: ReplySink, writer: Writer): EncodedChunks {
  const chunks: Chunk[] = [];
  const indexes = samples.inOrder(0, ALL_TIME.startMs, ALL_TIME.endMs);
  if (indexes.length > 0) encodeChunks(samples, indexes, encodeOptions, chunks);
  samples.clear();
  return joinChunks(chunks, writer);
}
