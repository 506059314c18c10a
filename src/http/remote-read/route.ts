import type { IncomingMessage } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Handler } from 'hono';
import { BadRequestError, FormatError, LimitError } from '../../model/errors.ts';
import type { Query } from '../../model/query.ts';
import { formatBytes } from '../../model/units.ts';
import { fleetQuerier } from '../../read/compose.ts';
import type { Gateway } from '../../read/gateway.ts';
import type { SeriesSource } from '../../read/querier.ts';
import type { RequestContext } from '../../read/request.ts';
import { decodeRequest, type ReadRequest } from '../../wire/request.ts';
import { uncompress } from '../../wire/snappy.ts';
import { readBody } from '../body.ts';
import { type AppEnv, withRequest } from '../context.ts';
import { sendSamples } from './sampled-answer.ts';
import { StreamedAnswer } from './streamed-answer.ts';

/** POST /api/v1/read. It writes to Node's response itself, as Hono's streams end cleanly on a throw. */
export function readRoute(
  gateway: Gateway,
  source: SeriesSource = fleetQuerier,
  rewrite = (query: Query): Query => query,
): Handler<AppEnv> {
  return async (c) => {
    const { incoming, outgoing } = c.env;
    try {
      await withRequest(c, gateway, 'unknown', async (request) => {
        const onFailure = c.req.query('on_failure') ?? 'status';
        if (!['status', 'error'].includes(onFailure))
          throw new BadRequestError('on_failure must be error or status');
        const { queries: received, responseType } = await receive(incoming, request);
        const queries = received.map(rewrite);
        request.report.type = responseType;
        const streamed =
          responseType === 'streamed' ? new StreamedAnswer(outgoing, request) : undefined;
        try {
          request.accept(queries);
          await (streamed
            ? streamed.send(source, queries)
            : sendSamples(outgoing, request, source, queries));
        } catch (error) {
          if (onFailure === 'error' && !outgoing.headersSent && !(error instanceof BadRequestError))
            streamed?.abort();
          throw error;
        }
      });
    } catch (error) {
      if (!outgoing.headersSent) throw error;
    }
    return RESPONSE_ALREADY_SENT;
  };
}

async function receive(incoming: IncomingMessage, request: RequestContext): Promise<ReadRequest> {
  const { limits } = request.config;
  const body = await readBody(incoming, request);
  if (body.length === 0)
    throw new BadRequestError('the request has no body; expected a ReadRequest in Snappy');
  try {
    const bytes = uncompress(body, (size) => {
      if (size > limits.decoded_request_bytes) {
        const cause = `the request is ${formatBytes(size)} after Snappy, over the ${formatBytes(limits.decoded_request_bytes)} allowed`;
        throw new LimitError('decoded_request_bytes', cause, 413);
      }
      request.lease.add(size);
    });
    const decoded = decodeRequest(bytes, limits, (size) => request.lease.add(size));
    request.lease.add(-body.length - bytes.length);
    return decoded;
  } catch (cause) {
    if (!(cause instanceof FormatError)) throw cause;
    throw new BadRequestError(`cannot decode the request: ${cause.message}`, { cause });
  }
}
