import type { Child } from 'hono/jsx';
import { isBound } from '../../config/access.ts';
import { VERSION } from '../../runtime/version.ts';
import type { AppContext, Services } from '../context.ts';
import { Summary } from './fleet.tsx';

/** The links are relative, so that the pages also work behind a proxy that rewrites the path. */
const LINKS = { Query: 'query', Fleet: './', Coverage: 'coverage', Activity: 'activity' };

export interface Page {
  readonly title: keyof typeof LINKS;
  /** The styles and scripts that only this page needs. */
  readonly head?: Child;
  readonly main: Child;
}

/** Puts a page under the header that all of them share. */
export async function renderPage(c: AppContext, services: Services, page: Page): Promise<string> {
  const seesFleet = !isBound(c.get('client'));
  const html = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>{`${page.title} · promweave`}</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="assets/page.css" />
        <script type="module" src="assets/sections.js" />
        <script type="module" src="assets/age.js" />
        {page.head}
      </head>
      <body>
        <header>
          <h1>
            {seesFleet ? <a href="./">promweave</a> : 'promweave'} <small>{VERSION}</small>
          </h1>
          {seesFleet && (
            <>
              <nav aria-label="Pages">
                {Object.entries(LINKS).map(([title, href]) => (
                  <a href={href} aria-current={title === page.title ? 'page' : undefined}>
                    {title}
                  </a>
                ))}
              </nav>
              <Summary gateway={services.gateway} />
              <a href="metrics">Metrics</a>
            </>
          )}
        </header>
        <main>{page.main}</main>
      </body>
    </html>
  );
  return `<!doctype html>${await html}`;
}
