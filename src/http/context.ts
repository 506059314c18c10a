import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { isBound } from '../config/access.ts';
import type { Config, WebConfig } from '../config/types.ts';
import { BadRequestError, GatewayError } from '../model/errors.ts';
import type { Gateway } from '../read/gateway.ts';
import { CanceledError } from '../read/query-log.ts';
import type { Read, ReadOptions } from '../read/read.ts';
import type { Report } from '../read/report.ts';
import type { ReadType, Telemetry } from '../telemetry/metrics.ts';
import type { Client } from './access/access.ts';
import { forwardedHeaders, REQUEST_ID_HEADER, requestId } from './access/caller.ts';
import { shownError } from './disclosure.ts';

/** A PromQL query that the gateway's own reader is evaluating, and what has become of its reads. */
export interface RunningQuery {
  readonly options: ReadOptions;
  readonly reports: Report[];
  /** The error of the first read that failed. */
  failure?: unknown;
}

export interface AppEnv {
  Bindings: HttpBindings;
  Variables: {
    /** Set by the access middleware in app.ts, as is the address. */
    client: Client;
    callerAddress: string;
    /** Set in place of those on a read by the gateway's own reader. */
    query?: RunningQuery;
  };
}

export type AppContext = Context<AppEnv>;

export interface ReloadFailure {
  readonly error: string;
  readonly atMs: number;
}

/** What the routes are handed. */
export interface Services extends Telemetry {
  readonly gateway: Gateway;
  /** '' or `/path`. */
  readonly routePrefix: string;
  readonly web: () => WebConfig;
  readonly isReady: () => boolean;
  /** Set from a failed reload until one succeeds. */
  readonly reloadFailure: () => ReloadFailure | undefined;
  /** Reloads in every worker, and gives the error if that fails. Set by `--web.enable-lifecycle`. */
  readonly reload?: () => Promise<string | undefined>;
  readonly exposition: () => Promise<string>;
}

/** Runs `work` as a read: it stops when the client leaves, and is accounted for however it ends. */
export async function withRead<T>(
  c: AppContext,
  gateway: Gateway,
  type: ReadType,
  work: (read: Read) => Promise<T>,
): Promise<T> {
  const { outgoing } = c.env;
  const query = c.get('query');
  const dedup = c.req.query('dedup') ?? 'true';
  const options = query ? { ...query.options, type } : optionsOf(c, gateway.config, type, dedup);
  outgoing.setHeader(REQUEST_ID_HEADER, options.caller.requestId);
  const read = gateway.begin(options);
  query?.reports.push(read.report);
  const onClose = (): void => {
    if (!outgoing.writableFinished) read.abort(new CanceledError('the client went away'));
  };
  outgoing.once('close', onClose);
  try {
    if (outgoing.destroyed) onClose();
    if (!/^(true|false|1|0)$/i.test(dedup))
      throw new BadRequestError('dedup must be true or false');
    const result = await work(read);
    read.end();
    return result;
  } catch (error) {
    read.end(error);
    if (query && !(error instanceof CanceledError)) query.failure ??= error;
    if (error instanceof GatewayError) throw shownError(read.report, error);
    throw new GatewayError(500, error instanceof CanceledError ? error.message : INTERNAL_ERROR);
  } finally {
    outgoing.off('close', onClose);
  }
}

function optionsOf(c: AppContext, config: Config, type: ReadType, dedup: string): ReadOptions {
  const { incoming } = c.env;
  const client = c.get('client');
  const id = requestId(incoming);
  return {
    caller: {
      address: c.get('callerAddress'),
      client: client.name,
      requestId: id,
      isBound: isBound(client),
      forwardsHeaders: config.forward_headers.some((name) => name in incoming.headers),
    },
    type,
    scope: client,
    headers: forwardedHeaders(incoming, config, id),
    dedup: !/^(false|0)$/i.test(dedup),
  };
}

export const INTERNAL_ERROR = 'internal error; see the gateway log';

/** Throws a 403 for a client that is bound to groups or matchers, where a route cannot enforce them. */
export function refuseBound(c: AppContext): void {
  if (isBound(c.get('client'))) {
    throw new GatewayError(
      403,
      'this route is closed to clients that are bound to groups or matchers',
    );
  }
}
