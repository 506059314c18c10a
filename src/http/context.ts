import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Context } from 'hono';
import { isBound } from '../config/access.ts';
import type { Config, WebConfig } from '../config/types.ts';
import { BadRequestError, GatewayError } from '../model/errors.ts';
import type { Gateway } from '../read/gateway.ts';
import type { Activity } from '../read/query-log.ts';
import { CanceledError } from '../read/report.ts';
import type { RequestContext, RequestOptions } from '../read/request.ts';
import type { ReadType, Telemetry } from '../telemetry/metrics.ts';
import type { Client } from './access/access.ts';
import { forwardedHeaders, grafanaOf, REQUEST_ID_HEADER, requestId } from './access/caller.ts';
import { shownError } from './disclosure.ts';

export interface AppEnv {
  Bindings: HttpBindings;
  Variables: {
    /** Set by the access middleware in app.ts, as is the address. */
    client: Client;
    callerAddress: string;
    /** Set in place of those on a read by the reader: the PromQL query that the read is for. */
    parent?: RequestContext;
    /** Likewise, on a read by the ruler. */
    options?: RequestOptions;
  };
}

export type AppContext = Context<AppEnv>;

export interface ReloadFailure {
  readonly error: string;
  readonly atMs: number;
}

export interface RuleGroupHealth {
  readonly name: string;
  readonly file: string;
  readonly lastEvaluation: string;
  readonly rules: readonly RuleHealth[];
}

export interface RuleHealth {
  readonly name: string;
  readonly query: string;
  readonly health: string;
  readonly lastError?: string;
  /** Prometheus sets it once the results are stored, which is later than `health`. */
  readonly lastEvaluation: string;
}

export function isFailing({ health }: { health: string }): boolean {
  return health === 'err';
}

/** What the routes are handed. */
export interface Services extends Telemetry {
  readonly gateway: Gateway;
  /** '' or `/path`. */
  readonly routePrefix: string;
  /** The pattern of `--web.cors.origin`. */
  readonly corsOrigin?: string;
  readonly web: () => WebConfig;
  readonly isReady: () => boolean;
  /** Whether `--query.prometheus` is set. */
  readonly hasReader: boolean;
  /** The Prometheus of `--query.prometheus` that is still to start, if one is. */
  readonly awaited: () => 'reader' | 'ruler' | undefined;
  /** The groups of the gateway's own ruler. It rejects while that does not answer. */
  readonly ruleGroups: () => Promise<readonly RuleGroupHealth[]>;
  /** Set from a failed reload until one succeeds. */
  readonly reloadFailure: () => ReloadFailure | undefined;
  /** Reloads in every worker, and gives the error if that fails. Set by `--web.enable-lifecycle`. */
  readonly reload?: () => Promise<string | undefined>;
  /** These two are over all workers. */
  readonly exposition: () => Promise<string>;
  readonly activity: () => Promise<Activity>;
}

/** Gives `work` the request's context: it stops when the client leaves, and is accounted for however it ends. */
export async function withRequest<T>(
  c: AppContext,
  gateway: Gateway,
  type: ReadType,
  work: (request: RequestContext) => Promise<T>,
  dedup = c.req.query('dedup') ?? 'true',
): Promise<T> {
  const { outgoing } = c.env;
  const request =
    c.get('parent')?.child(type) ??
    gateway.begin(c.get('options') ?? optionsOf(c, gateway.config, dedup), type);
  outgoing.setHeader(REQUEST_ID_HEADER, request.caller.requestId);
  const onClose = (): void => {
    if (!outgoing.writableFinished) request.abort(new CanceledError('the client went away'));
  };
  outgoing.once('close', onClose);
  try {
    if (outgoing.destroyed) onClose();
    if (!/^(true|false|1|0)$/i.test(dedup))
      throw new BadRequestError('dedup must be true or false');
    request.choosePartial(c.req.query('partial_response'));
    const result = await work(request);
    request.end();
    return result;
  } catch (error) {
    request.end(error);
    if (error instanceof GatewayError) throw shownError(request.report, error);
    throw new GatewayError(500, error instanceof CanceledError ? error.message : INTERNAL_ERROR);
  } finally {
    outgoing.off('close', onClose);
  }
}

/** `withRequest`, for work that writes its own response. A failure after the headers aborts the connection. */
export async function answerRequest(
  c: AppContext,
  gateway: Gateway,
  type: ReadType,
  work: (request: RequestContext) => Promise<void>,
): Promise<Response> {
  try {
    await withRequest(c, gateway, type, work);
  } catch (error) {
    if (!c.env.outgoing.headersSent) throw error;
    c.env.outgoing.destroy();
  }
  return RESPONSE_ALREADY_SENT;
}

function optionsOf(c: AppContext, config: Config, dedup: string): RequestOptions {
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
      grafana: grafanaOf(incoming),
    },
    scope: client,
    clientLimits: client.limits,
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
