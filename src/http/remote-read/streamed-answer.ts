import type { ServerResponse } from 'node:http';
import { encodeLabels, METRIC_NAME } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { mayAnswerInPart } from '../../read/partial.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { RequestContext } from '../../read/request.ts';
import { writeFrames } from '../../wire/chunked.ts';
import {
  PARTIAL_FRAME_HEADER,
  PARTIAL_FRAME_HEADERS,
  STREAMED_CONTENT_TYPE,
  sliceInsidePayloads,
  UNFINISHED_FRAME,
  writePartialFrame,
} from '../../wire/frames.ts';
import { Writer } from '../../wire/protobuf.ts';
import { partialGroups } from '../disclosure.ts';
import { ResponseWriter, SLICE_BYTES } from '../response-writer.ts';

const FLUSH_BYTES = 64 * 1024;
/** When the backends stall, buffered frames go out after this long; most answers are over by then. */
const FLUSH_AFTER_MS = 5;
/**
 * A proxy may turn a lost connection into a clean end, and need not show itself in any header.
 * Keeping back a byte until the end leaves the last frame unfinished, which a reader notices.
 */
const KEPT_BACK_BYTES = 1;
const PLACEHOLDER = { labels: encodeLabels([[METRIC_NAME, 'promweave_read_failed']]), chunks: [] };

/** A STREAMED_XOR_CHUNKS answer, which either is complete or is visibly aborted. */
export class StreamedAnswer {
  readonly #outgoing: ServerResponse;
  readonly #request: RequestContext;
  readonly #responseWriter: ResponseWriter;
  readonly #writer: Writer;
  #timer: NodeJS.Timeout | undefined;

  constructor(outgoing: ServerResponse, request: RequestContext) {
    this.#outgoing = outgoing;
    this.#request = request;
    this.#writer = new Writer(2 * FLUSH_BYTES, (bytes) => request.lease.add(bytes));
    this.#responseWriter = new ResponseWriter(outgoing, request, {
      'content-type': STREAMED_CONTENT_TYPE,
      ...(this.#takesPartialFrame && PARTIAL_FRAME_HEADERS),
    });
  }

  /** Throws without having touched the response, if it fails before the first byte. */
  async send(source: SeriesSource, queries: readonly Query[]): Promise<void> {
    const writer = this.#writer;
    try {
      for (const [index, query] of queries.entries()) {
        for await (const batch of source.select(query, this.#request, { inBlocks: true })) {
          writeFrames(writer, batch, index);
          if (writer.size >= FLUSH_BYTES || this.#responseWriter.isBlocked) await this.#flush();
          else
            this.#timer ??= setTimeout(
              () => this.#responseWriter.write(this.#take()),
              FLUSH_AFTER_MS,
            );
        }
      }
      clearTimeout(this.#timer);
      this.#announceLateLoss();
      await this.#responseWriter.end([writer.take()]);
    } catch (error) {
      clearTimeout(this.#timer);
      if (this.#outgoing.headersSent) this.abort();
      throw error;
    }
  }

  /** Prometheus 3 reports a broken answer as an error only after a frame, so one is always sent. */
  abort(): void {
    const writer = this.#outgoing.headersSent ? this.#writer : new Writer(0);
    if (writer !== this.#writer) writeFrames(writer, [PLACEHOLDER], 0);
    // One write, so that none ends between the frames.
    this.#responseWriter.reset(Buffer.concat([writer.take(), UNFINISHED_FRAME]));
  }

  get #takesPartialFrame(): boolean {
    return PARTIAL_FRAME_HEADER in this.#outgoing.req.headers;
  }

  /** Tells a gateway above of the groups that went missing after the headers were sent. */
  #announceLateLoss(): void {
    if (!this.#takesPartialFrame || !this.#outgoing.headersSent) return;
    const groups = partialGroups(this.#request.report);
    if (groups && groups !== this.#responseWriter.announcedGroups)
      writePartialFrame(this.#writer, groups);
  }

  async #flush(): Promise<void> {
    const firstFrameAt = this.#outgoing.headersSent ? KEPT_BACK_BYTES : 0;
    const piece = this.#take();
    // The series that the piece was copied from stay in memory until it is sent, so charge for them.
    this.#request.lease.add(piece.length);
    for (const slice of sliceInsidePayloads(piece, firstFrameAt, SLICE_BYTES))
      await this.#responseWriter.send(slice);
    this.#request.lease.add(-piece.length);
  }

  #take(): Uint8Array {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // The headers go out with these bytes, and a set may yet be lost after them.
    const { partialResponse, fleet } = this.#request;
    if (!this.#outgoing.headersSent && (partialResponse ?? mayAnswerInPart(fleet)))
      this.#outgoing.setHeader('cache-control', 'no-store');
    return this.#writer.take(KEPT_BACK_BYTES);
  }
}
