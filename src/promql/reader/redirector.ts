import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { READ_PATH } from '../../config/types.ts';
import { isSameSecret } from '../../http/access/access.ts';
import { uncompress } from '../../wire/snappy.ts';
import { NO_TICKET, portOf, readUrlFor, ticketInHeaders, ticketInRequest } from './ticket.ts';

/** The answer to a read whose ticket has this port. It shows that the ticket has come through. */
export const PROBE = { port: 0, answer: 'the ticket has arrived' };
const MAX_REQUEST_BYTES = 32 * 1024 * 1024;

export interface Redirector {
  readonly url: string;
  readonly bearerToken: string;
}

/**
 * Starts the server that the reader's `remote_read` names. It holds no data: it sends each read on
 * to the worker that has the query, as only that one knows who is asking.
 */
export async function startRedirector(): Promise<Redirector> {
  const bearerToken = randomBytes(24).toString('hex');
  const server = createServer(async (incoming, outgoing) => {
    const isReader = isSameSecret(incoming.headers.authorization ?? '', `Bearer ${bearerToken}`);
    const ticket = isReader ? await ticketOf(incoming).catch(() => undefined) : undefined;
    if (!ticket) outgoing.writeHead(403).end(NO_TICKET);
    else if (portOf(ticket) === PROBE.port) outgoing.writeHead(400).end(PROBE.answer);
    else outgoing.writeHead(307, { location: readUrlFor(ticket) }).end();
  });
  // The reader does not retry a read on a connection that we close as it sends.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = server.address() as AddressInfo;
  return { url: `http://127.0.0.1:${port}${READ_PATH}`, bearerToken };
}

async function ticketOf(incoming: IncomingMessage): Promise<string | undefined> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of incoming) {
    size += piece.length;
    checkSize(size);
    pieces.push(piece);
  }
  return (
    ticketInHeaders(incoming.headers) ??
    ticketInRequest(uncompress(Buffer.concat(pieces), checkSize))
  );
}

function checkSize(bytes: number): void {
  if (bytes > MAX_REQUEST_BYTES) throw new RangeError('the read is too large');
}
