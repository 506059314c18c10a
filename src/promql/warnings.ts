// Prometheus takes a failed remote read for a warning, and answers 200 with what is left.
// The warnings stand after the data, so only the end of an answer has to be looked at.
import { GatewayError } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import type { QueryReport } from '../model/query-report.ts';
import type { Lease } from '../runtime/memory-budget.ts';

/** An answer up to this size is held back whole, so that a failure can still have its own status. */
const HELD_BYTES = 4 * 1024 * 1024;
/** Of a larger answer the end is held back, and a failure aborts it. */
const TAIL_BYTES = 256 * 1024;
const SHOWN_WARNING_LENGTH = 1000;
/** These cannot occur within a JSON string, nor as a label, whose value is no list. */
const ANNOTATION_KEYS = ['"warnings":[', '"infos":['];
/**
 * How Prometheus words the failure of a read whose request had succeeded: it could not decode the
 * answer, or refused a series in it. These warnings lack the prefix that the others have.
 */
const UNUSABLE_ANSWER =
  /^(toQuery|chunkedReader|proto|snappy): |^invalid (metric name|label name|label value)|^duplicate label|^corrupted frame|\bEOF$|context (canceled|deadline exceeded)|^read tcp /;

export interface Annotations {
  readonly warnings?: readonly string[];
  readonly infos?: readonly string[];
  readonly report?: QueryReport;
}

/** Is given an answer's warnings. It throws to fail the answer, or returns annotations to add. */
export type Review = (warnings: readonly string[]) => Annotations;

export function isFailedRead(warning: string): boolean {
  if (warning.startsWith('remote_read: ')) return true;
  return !isFromPromql(warning) && UNUSABLE_ANSWER.test(warning);
}

/** Whether a warning is known to be about the query, and not about the storage that it ran on. */
export function isFromPromql(warning: string): boolean {
  return /^PromQL |^results truncated|annotations omitted$|cost estimat/.test(warning);
}

/** The error for a warning that tells of a failed read. A refusal is not worth a retry. */
export function failedRead(server: string, warning: string): GatewayError {
  return new GatewayError(
    /returned http status (400|413|422)/i.test(warning) ? 422 : 503,
    `${server} could not read all the data: ${shorten(warning, SHOWN_WARNING_LENGTH)}`,
  );
}

/** Passes on the JSON of an answer, whose end follows only once `review` has seen its warnings. */
export async function* reviewed(
  json: AsyncIterable<Buffer>,
  lease: Lease,
  review: Review,
): AsyncIterable<Buffer> {
  const held: Buffer[] = [];
  let heldBytes = 0;
  let isFlowing = false;
  for await (const piece of json) {
    lease.add(piece.length);
    held.push(piece);
    heldBytes += piece.length;
    isFlowing ||= heldBytes > HELD_BYTES || lease.budget.pressed;
    while (isFlowing && heldBytes - held[0].length >= TAIL_BYTES) {
      const [oldest] = held.splice(0, 1);
      heldBytes -= oldest.length;
      yield oldest;
      lease.add(-oldest.length);
    }
  }
  yield* reviewEnd(Buffer.concat(held.splice(0)), review);
}

function reviewEnd(json: Buffer, review: Review): Buffer[] {
  const { at, own } = findAnnotations(json);
  const { warnings = [], infos = [], report } = review(own?.warnings?.map(String) ?? []);
  if (warnings.length + infos.length === 0 && !report) return [json];
  const members = JSON.stringify({
    ...own,
    ...(warnings.length > 0 && { warnings: [...warnings, ...(own?.warnings ?? [])] }),
    ...(infos.length > 0 && { infos: [...infos, ...(own?.infos ?? [])] }),
    ...(report && { report }),
  }).slice(1);
  return [json.subarray(0, at), Buffer.from(own ? members : `,${members}`)];
}

/** The members of the answer from its first list of annotations on, or else the place of its last brace. */
function findAnnotations(json: Buffer): { at: number; own?: Annotations } {
  const places = ANNOTATION_KEYS.map((key) => json.lastIndexOf(key)).filter((at) => at >= 0);
  for (const at of places.sort((a, b) => a - b)) {
    try {
      return { at, own: JSON.parse(`{${json.toString('utf8', at)}`) };
    } catch {
      // That key belongs to an inner object.
    }
  }
  return { at: json.lastIndexOf('}') };
}
