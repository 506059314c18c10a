import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Hono, type Next } from 'hono';
import { type AppContext, type AppEnv, refuseBound, type Services } from '../context.ts';

const { resolve } = createRequire(import.meta.url);
const ASSETS = new Map<string, () => string | URL>([
  ['age.js', () => new URL('assets/age.js', import.meta.url)],
  ['axes.js', () => new URL('assets/axes.js', import.meta.url)],
  ['copy.js', () => new URL('assets/copy.js', import.meta.url)],
  ['page.css', () => new URL('assets/page.css', import.meta.url)],
  ['plots.js', () => new URL('assets/plots.js', import.meta.url)],
  ['query.css', () => new URL('assets/query.css', import.meta.url)],
  // The build bundles it from browser/. The same relative path leads there from src/ and from dist/.
  ['query.js', () => new URL('../../../dist/http/page/assets/query.js', import.meta.url)],
  ['sections.js', () => new URL('assets/sections.js', import.meta.url)],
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

/** The query page also calls the API, and its editor writes a style element. */
function queryPolicy(styleNonce: string): string {
  return `${POLICY.replace("style-src 'self'", `$& 'nonce-${styleNonce}'`)}; connect-src 'self'`;
}

/** Most processes never serve a page, and need not load the code. */
const loadPages = () => import('./page.tsx');

type PageName = 'fleetPage' | 'coveragePage' | 'activityPage';

/** The pages and their assets. */
export function pageRoutes(services: Services): Hono<AppEnv> {
  const show = async (c: AppContext, name: PageName): Promise<Response> => {
    refuseBound(c);
    const pages = await loadPages();
    // Explain and Coverage may be partial answers.
    const headers = { ...HEADERS, 'cache-control': 'no-store' };
    return c.html(await pages[name](c, services), 200, headers);
  };
  return new Hono<AppEnv>()
    .get('/', (c) => {
      const { pathname, search, searchParams } = new URL(c.req.url);
      if (!pathname.endsWith('/'))
        return c.redirect(`${services.routePrefix.split('/').at(-1)}/${search}`);
      // Links to a timeline or to Explain may name the root.
      const isCoverage = searchParams.has('selector') || searchParams.has('coverage');
      return show(c, isCoverage ? 'coveragePage' : 'fleetPage');
    })
    .get('/coverage', withoutSlash, (c) => show(c, 'coveragePage'))
    .get('/activity', withoutSlash, (c) => show(c, 'activityPage'))
    .on('GET', ['/query', '/graph'], withoutSlash, async (c) => {
      const styleNonce = randomUUID();
      const html = await (await loadPages()).queryPage(c, services, styleNonce);
      return c.html(html, 200, { ...HEADERS, 'content-security-policy': queryPolicy(styleNonce) });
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

/** A page's links are relative, so a slash after its name would break them. */
async function withoutSlash(c: AppContext, next: Next): Promise<Response | undefined> {
  const { pathname, search } = new URL(c.req.url);
  if (pathname.endsWith('/')) return c.redirect(`../${pathname.split('/').at(-2)}${search}`);
  await next();
  return undefined;
}
