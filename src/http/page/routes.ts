import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Hono } from 'hono';
import { type AppEnv, refuseBound, type Services } from '../context.ts';

const { resolve } = createRequire(import.meta.url);
const ASSETS = new Map<string, () => string | URL>([
  ['page.css', () => new URL('assets/page.css', import.meta.url)],
  ['plots.js', () => new URL('assets/plots.js', import.meta.url)],
  ['uplot.css', () => resolve('uplot/dist/uPlot.min.css')],
  ['uplot.js', () => resolve('uplot/dist/uPlot.iife.min.js')],
]);

/** Label values are other people's text, so the page may run and load nothing but its own files. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const HEADERS = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-cache',
};

/** The status page and its assets. */
export function pageRoutes(services: Services): Hono<AppEnv> {
  const { routePrefix } = services;
  return new Hono<AppEnv>()
    .get('/', async (c) => {
      refuseBound(c);
      const url = new URL(c.req.url);
      // Its links are relative, so that it also works behind a proxy that rewrites the path.
      if (!url.pathname.endsWith('/'))
        return c.redirect(`${routePrefix.split('/').at(-1)}/${url.search}`);
      // Most processes never serve it, and need not load its code.
      const { renderPage } = await import('./page.tsx');

      return c.html(await renderPage(c, services), 200, HEADERS);
    })
    .get('/assets/:name', async (c) => {
      const name = c.req.param('name');
      const locate = ASSETS.get(name);
      if (!locate) return c.notFound();
      const type = name.endsWith('.css') ? 'text/css' : 'text/javascript';
      return c.body(await readFile(locate(), 'utf8'), 200, {
        ...HEADERS,
        'content-type': `${type}; charset=utf-8`,
      });
    });
}
