// How a gateway says that its answer lacks groups. A header says what is known before the first
// byte. What goes missing later is told in a last frame, because proxies drop HTTP trailers:
//
//   message ChunkedReadResponse { string missing_groups = 1000; }
//
// Prometheus cannot read a frame without a series, so only a client that asks gets that frame.
import { CHECKSUM_BYTES } from '../wasm/abi.ts';
import { beginFrame, payloadsOf, sealFrames } from './frames.ts';
import { varintSize, type Writer } from './protobuf.ts';

export const PARTIAL_HEADER = 'x-promweave-partial';
/** In a request, it asks for the last frame. In a response, it says that one may come. */
export const PARTIAL_FRAME_HEADER = 'x-promweave-partial-frame';
export const PARTIAL_FRAME_HEADERS = { [PARTIAL_FRAME_HEADER]: '1' };

/** Field 1000, length-delimited. */
const TAG = [0xc2, 0x3e];

/** `groups` is what the header would hold. */
export function writePartialFrame(writer: Writer, groups: string): void {
  const text = Buffer.from(groups);
  const size = TAG.length + varintSize(text.length) + text.length;
  beginFrame(writer, size);
  for (const byte of TAG) writer.byte(byte);
  writer.varint(text.length);
  for (const byte of text) writer.byte(byte);
  sealFrames(writer, varintSize(size) + CHECKSUM_BYTES + size);
}

/** The groups that such a frame names, if there is one among these whole and checked frames. */
export function findPartialFrame(frames: Uint8Array): string | undefined {
  for (const [start, end] of payloadsOf(frames)) {
    if (frames[start] !== TAG[0] || frames[start + 1] !== TAG[1]) continue;
    let at = start + TAG.length;
    while (frames[at] >= 0x80) at++;
    return Buffer.from(frames.subarray(at + 1, end)).toString();
  }
  return undefined;
}
