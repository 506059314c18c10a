import type { ServerResponse } from 'node:http';
import { Hono } from 'hono';
import type { Request } from '../../backend/client/exchange.ts';
import type { HttpClient } from '../../backend/client/http-client.ts';
import { GatewayError, UnavailableError } from '../../model/errors.ts';
import { formatDuration } from '../../model/units.ts';
import type { Gateway } from '../../read/gateway.ts';
import type { Read } from '../../read/read.ts';
import { answerAsRead } from '../answer.ts';
import { readBody } from '../body.ts';
import type { ConfigState } from '../config-state.ts';
import { type AppEnv, refuseBound } from '../context.ts';

/** Marks a query that we passed on, should `query_url` lead back here. */
const VIA_HEADER = 'x-promweave-via';
const REQUEST_HEADERS = ['content-type', 'accept', 'accept-encoding'];
const RESPONSE_HEADERS = ['content-type', 'content-encoding', 'content-length'];

function pick(
  headers: Readonly<Record<string, unknown>>,
  names: readonly string[],
): Record<string, string> {
  return Object.fromEntries(
    names.filter((name) => headers[name]).map((name) => [name, String(headers[name])]),
  );
}

/** Passes PromQL to the Prometheus at `query_url`, so that one Grafana data source does for all. */
export function queryApi(gateway: Gateway, state: () => ConfigState): Hono<AppEnv> {
  return new Hono<AppEnv>().on(['GET', 'POST'], ['/query', '/query_range'], (c) => {
    // That Prometheus reads with its own credentials, so a binding could not be enforced.
    refuseBound(c);
    return answerAsRead(c, gateway, 'query', async (read) => {
      const { incoming, outgoing } = c.env;
      const client = state().queryClient;
      const id = gateway.fleet.env.hop.value;
      const via = c.req.header(VIA_HEADER) ?? '';
      if (!client || via.includes(id)) {
        const cause = client
          ? 'query_url leads back to this gateway'
          : 'the gateway does not evaluate PromQL';
        throw new GatewayError(
          422,
          `${cause}; set query_url in its config to a Prometheus that reads through it`,
        );
      }
      await client.locateApi({ timeoutMs: read.config.timeouts.straggler, signal: read.signal });
      const isPost = c.req.method === 'POST';
      await relay(client, outgoing, read, {
        method: isPost ? 'POST' : 'GET',
        path: `${client.target.prefix}/api/v1/${c.req.path.split('/').at(-1)}${new URL(c.req.url).search}`,
        headers: {
          ...read.options.headers,
          ...pick(incoming.headers, REQUEST_HEADERS),
          [VIA_HEADER]: `${via} ${id}`.trim(),
        },
        body: isPost ? await readBody(incoming, read) : undefined,
        anyStatus: true,
      });
    });
  });
}

function relay(
  client: HttpClient,
  outgoing: ServerResponse,
  read: Read,
  request: Request,
): Promise<void> {
  const { timeouts } = read.config;
  return new Promise((resolve, reject) => {
    read.signal.throwIfAborted();
    const fail = (error: unknown): void => {
      clearTimeout(timer);
      exchange.cancel();
      reject(error);
    };
    const refuse = (cause: string): void =>
      fail(new UnavailableError(`query_url ${client.target.name}: ${cause}`));
    const timer = setTimeout(
      () => refuse(`nothing moved for ${formatDuration(timeouts.read)} (timeouts.read)`),
      timeouts.read,
    );
    const exchange = client.send(request, {
      onStart(status, headers) {
        // Relayed as it is, a 401 would look like a refusal of the client's own credentials.
        if (status === 401 || status === 403) refuse(`answered ${status}; check its credentials`);
        else
          outgoing.writeHead(status, {
            ...pick(headers, RESPONSE_HEADERS),
            'x-content-type-options': 'nosniff',
          });
      },
      onData(piece) {
        timer.refresh();
        read.report.stats.bytes += piece.length;
        if (!outgoing.write(piece)) exchange.pause();
      },
      onEnd() {
        clearTimeout(timer);
        outgoing.end();
        resolve();
      },
      onError: (error) => refuse(error.message),
    });
    outgoing.on('drain', () => setImmediate(() => exchange.resume()));
    read.signal.addEventListener('abort', () => fail(read.signal.reason));
  });
}
