// A ticket ties the reader's reads to the query that they are for. It is valid while that runs.
//
//   +----------------------------------------+----------------------+
//   | port of the worker that has the query, | random,              |
//   | 4 hex digits                           | 28 hex digits        |
//   +----------------------------------------+----------------------+
//
// It travels as the trace id of a `traceparent` header, which Prometheus copies to the query's
// reads. Some builds, such as Debian's, have no tracing. For those it travels as a matcher that
// every series passes, added to each selector and taken out of each read. That shifts the column
// numbers in PromQL's warnings.
import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { READ_PATH, type StringMap } from '../../config/types.ts';
import type { Query } from '../../model/query.ts';

export const NO_TICKET = "this port serves only the reads of the gateway's running PromQL queries";
const LABEL = '__promweave_ticket__';
/** In protobuf, a matcher's value follows its name after a tag and a length. */
const ENCODED_MATCHER = new RegExp(`${LABEL}..([0-9a-f]{32})`, 's');

export function newTicket(port: number): string {
  return port.toString(16).padStart(4, '0') + randomBytes(14).toString('hex');
}

export function portOf(ticket: string): number {
  return Number.parseInt(ticket.slice(0, 4), 16);
}

/** Where the reads that have this ticket are served. */
export function readUrlFor(ticket: string): string {
  return `http://127.0.0.1:${portOf(ticket)}${READ_PATH}?ticket=${ticket}`;
}

export function ticketHeaders(ticket: string): StringMap {
  return { traceparent: `00-${ticket}-0000000000000001-00` };
}

export function ticketInHeaders({ traceparent }: IncomingHttpHeaders): string | undefined {
  return /^00-([0-9a-f]{32})-/.exec(String(traceparent))?.[1];
}

/** Not an equality, which `absent` would copy to its result. */
export function ticketMatcher(ticket: string): string {
  return `${LABEL}!="${ticket}"`;
}

export function ticketInRequest(readRequest: Uint8Array): string | undefined {
  return ENCODED_MATCHER.exec(Buffer.from(readRequest).toString('latin1'))?.[1];
}

export function withoutTicket(query: Query): Query {
  return { ...query, matchers: query.matchers.filter(({ name }) => name !== LABEL) };
}
