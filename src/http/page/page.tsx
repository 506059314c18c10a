import { VERSION } from '../../runtime/version.ts';
import type { AppContext, Services } from '../context.ts';
import { remoteReadSnippets } from '../snippet.ts';
import { CoverageSection, runCoverageRequest } from './coverage.tsx';
import { ExplainSection } from './explain.tsx';
import { runExplainForm } from './explain-form.ts';
import { Banner, FleetSection, Summary } from './fleet.tsx';
import { ActivitySections } from './reads.tsx';

export async function renderPage(c: AppContext, services: Services): Promise<string> {
  const { gateway, routePrefix } = services;
  const form = await runExplainForm(c, gateway);
  const coverage = await runCoverageRequest(c, gateway);
  const activity = await services.activity();
  const { protocol, host } = new URL(c.req.url);
  const scheme = c.req.header('x-forwarded-proto') === 'https' ? 'https:' : protocol;
  const url = `${scheme}//${host}${routePrefix}`;
  const page = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>promweave</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="assets/uplot.css" />
        <link rel="stylesheet" href="assets/page.css" />
        <script defer src="assets/uplot.js" />
        <script type="module" src="assets/plots.js" />
      </head>
      <body>
        <header>
          <h1>
            <a href="./">promweave</a> <small>{VERSION}</small>
          </h1>
          <Summary gateway={gateway} />
          <a href="metrics">Metrics</a>
        </header>
        <main>
          <Banner services={services} />
          <FleetSection fleet={gateway.fleet} />
          <CoverageSection request={coverage} />
          <ExplainSection form={form} />
          <ActivitySections activity={activity} />
          <section id="connect">
            <h2>Read through this gateway</h2>
            {remoteReadSnippets(url).map(({ title, yaml }) => (
              <>
                <p>{title}:</p>
                <pre>{yaml}</pre>
              </>
            ))}
            <p class="quiet">
              Without <code>read_recent</code> Prometheus does not ask for recent data. A replica
              also needs every label that the gateway adds to its series, such as{' '}
              <code>prometheus_shard</code>, among its own external labels.
            </p>
          </section>
        </main>
      </body>
    </html>
  );
  return `<!doctype html>${await page}`;
}
