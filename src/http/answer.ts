import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Gateway } from '../read/gateway.ts';
import type { Read } from '../read/read.ts';
import type { ReadType } from '../telemetry/metrics.ts';
import { type AppContext, withRead } from './context.ts';

/** Runs a read that writes its own response. A failure after the headers aborts the connection. */
export async function answerAsRead(
  c: AppContext,
  gateway: Gateway,
  type: ReadType,
  work: (read: Read) => Promise<void>,
): Promise<Response> {
  try {
    await withRead(c, gateway, type, work);
  } catch (error) {
    if (!c.env.outgoing.headersSent) throw error;
    c.env.outgoing.destroy();
  }
  return RESPONSE_ALREADY_SENT;
}
