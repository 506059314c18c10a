import { clientOf } from '../../../http/promql/reader-address.ts';
import { NO_TICKET, newTicket, ticketHeaders } from '../../../http/promql/ticket.ts';
import { PROBE } from './redirector.ts';

const TIMEOUT_MS = 30_000;

/** Runs one query, and tells whether its read had the trace id. Throws if no read reached us. */
export async function probeTracing(url: string, password: string): Promise<boolean> {
  const client = clientOf({ url, password });
  try {
    const { warnings } = await client.api('query?query=up', {
      timeoutMs: TIMEOUT_MS,
      headers: ticketHeaders(newTicket(PROBE.port)),
    });
    const text = warnings.join('; ');
    if (text.includes(PROBE.answer)) return true;
    if (text.includes(NO_TICKET)) return false;
    throw new Error(text || 'it ran a query without a read');
  } finally {
    client.close();
  }
}
