import { Hono } from 'hono';
import { type AppEnv, refuseBound, type Services } from './context.ts';

/** `/-/reload`, with the statuses of Prometheus's route, which config reloaders expect. */
export function lifecycleRoutes({ reload }: Services): Hono<AppEnv> {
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
