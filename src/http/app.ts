import { Hono } from 'hono';
import { type Config, READ_PATH } from '../config/types.ts';
import { GatewayError, messageOf } from '../model/errors.ts';
import { Access } from './access/access.ts';
import { callerAddress, compileTrustedProxies, type IsTrusted } from './access/caller.ts';
import { metadataApi } from './api/metadata.ts';
import { statusApi } from './api/status.ts';
import {
  type AppContext,
  type AppEnv,
  INTERNAL_ERROR,
  refuseBound,
  type Services,
} from './context.ts';
import { cors } from './cors.ts';
import { federateRoute } from './federate/route.ts';
import { EXPOSITION_TYPE } from './federate/text-format.ts';
import { checkHead } from './head.ts';
import { pageRoutes } from './page/routes.ts';
import { readRoute } from './remote-read/route.ts';

const ERROR_TYPES: Partial<Record<number, string>> = {
  400: 'bad_data',
  401: 'unauthorized',
  403: 'forbidden',
  404: 'not_found',
  413: 'bad_data',
  414: 'bad_data',
  422: 'execution',
  431: 'bad_data',
  500: 'internal',
};

/** Every route of the gateway. `more` has those of PromQL and of rules, by their paths. */
export function createApp(
  services: Services,
  more: Readonly<Record<string, Hono<AppEnv>>>,
): Hono<AppEnv> {
  const { gateway, routePrefix: prefix, log, metrics } = services;
  const app = new Hono<AppEnv>({ strict: false });
  const access = new Access();
  const trustedProxies = new WeakMap<Config, IsTrusted>();
  const trustedIn = (config: Config): IsTrusted => {
    const isTrusted = trustedProxies.get(config) ?? compileTrustedProxies(config.trusted_proxies);
    trustedProxies.set(config, isTrusted);
    return isTrusted;
  };

  // Before access control, and with the prefix or without: a probe has neither.
  for (const base of new Set(['', prefix])) {
    app.get(`${base}/-/healthy`, (c) => c.text('promweave is healthy.\n'));
    app.get(`${base}/-/ready`, (c) => {
      if (!services.isReady()) return c.text('promweave is shutting down.\n', 503);
      const awaited = services.awaited();
      if (awaited) return c.text(`promweave is waiting for its ${awaited}.\n`, 503);
      return c.text('promweave is ready.\n');
    });
  }

  if (services.corsOrigin) app.use(`${prefix}/api/v1/*`, cors(services.corsOrigin));
  app.use(async (c, next) => {
    const { incoming } = c.env;
    checkHead(incoming, gateway.config.limits);
    const caller = callerAddress(incoming, trustedIn(gateway.config));
    c.set('callerAddress', caller);
    try {
      c.set('client', await access.identify(incoming, gateway.config, services.web()));
    } catch (error) {
      metrics.accessDenied();
      log.info({ caller, error: messageOf(error) }, 'access denied');
      throw error;
    }
    await next();
  });

  app.post(prefix + READ_PATH, readRoute(gateway));
  app.all(prefix + READ_PATH, (c) =>
    c.text('remote read takes POST; use this URL in a remote_read block\n', 405, { allow: 'POST' }),
  );
  app.route(`${prefix}/api/v1/status`, statusApi(gateway));
  app.route(`${prefix}/api/v1`, metadataApi(services));
  for (const [path, routes] of Object.entries(more)) app.route(prefix + path, routes);
  app.get(`${prefix}/federate`, federateRoute(gateway));
  app.route(`${prefix}/-`, lifecycleRoutes(services));
  app.route(prefix || '/', pageRoutes(services));
  if (prefix) app.get('/', (c) => c.redirect(`${prefix}/`));
  app.get(`${prefix}/metrics`, async (c) => {
    refuseBound(c);
    return c.body(await services.exposition(), 200, { 'content-type': EXPOSITION_TYPE });
  });

  app.notFound((c) =>
    refuse(
      c,
      new GatewayError(404, `no such route; remote read is at ${prefix}${READ_PATH}`),
      prefix,
    ),
  );
  app.onError((error, c) => {
    if (error instanceof GatewayError) return refuse(c, error, prefix);
    log.error({ error: error.message, stack: error.stack }, 'unexpected failure');
    return refuse(c, new GatewayError(500, INTERNAL_ERROR), prefix);
  });
  return app;
}

/** `/-/reload`, with the statuses of Prometheus's route, which config reloaders expect. */
function lifecycleRoutes({ reload }: Services): Hono<AppEnv> {
  return new Hono<AppEnv>()
    .on(['POST', 'PUT'], '/reload', async (c) => {
      refuseBound(c);
      if (!reload)
        return c.text('Lifecycle API is not enabled. See --web.enable-lifecycle.\n', 403);
      const error = await reload();
      if (error === undefined) return c.body(null, 200);
      return c.text(`failed to reload config: ${error}\n`, 500, {
        'x-content-type-options': 'nosniff',
      });
    })
    .all('/reload', (c) =>
      c.text('Only POST or PUT requests allowed\n', 405, { allow: 'POST, PUT' }),
    );
}

/** An error response: JSON on the JSON API, and elsewhere plain text, which Prometheus shows. */
function refuse(c: AppContext, { status, message }: GatewayError, prefix: string): Response {
  c.header('x-content-type-options', 'nosniff');
  if (status === 503 || status === 429) c.header('retry-after', '1');
  if (status === 401) c.header('www-authenticate', 'Basic realm="promweave"');
  const isJson = c.req.path.startsWith(`${prefix}/api/v1/`) && c.req.path !== prefix + READ_PATH;
  if (!isJson) return c.text(`${message}\n`, status);
  return c.json(
    { status: 'error', errorType: ERROR_TYPES[status] ?? 'unavailable', error: message },
    status,
  );
}
