import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Gateway } from '../../read/gateway.ts';
import { VERSION } from '../../runtime/version.ts';
import type { AppContext, ReloadFailure, Services } from '../context.ts';
import { remoteReadSnippets } from '../snippet.ts';
import { Banner } from './banner.tsx';
import { type CoverageRequest, runCoverageRequest } from './coverage/request.ts';
import { CoverageSection } from './coverage/section.tsx';
import { ExplainSection } from './explain.tsx';
import { type ExplainForm, runExplainForm } from './explain-form.ts';
import { FleetSection, Summary } from './fleet.tsx';
import { EmptyReads, SlowOrFailedReads } from './reads.tsx';

export async function renderPage(
  c: AppContext,
  { gateway, routePrefix, reloadFailure }: Services,
): Promise<string> {
  const form = await runExplainForm(c, gateway);
  const coverage = await runCoverageRequest(c, gateway);
  const { protocol, host } = new URL(c.req.url);
  const scheme = c.req.header('x-forwarded-proto') === 'https' ? 'https:' : protocol;
  return `<!doctype html>${await (<Page gateway={gateway} form={form} coverage={coverage} reloadFailure={reloadFailure()} url={`${scheme}//${host}${routePrefix}`} />)}`;
}

function Page({
  gateway,
  form,
  coverage,
  reloadFailure,
  url,
}: {
  gateway: Gateway;
  form: ExplainForm;
  coverage: CoverageRequest;
  reloadFailure: ReloadFailure | undefined;
  url: string;
}): JSX.Element {
  return (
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
          <Banner fleet={gateway.fleet} reloadFailure={reloadFailure} />
          <FleetSection fleet={gateway.fleet} />
          <CoverageSection request={coverage} />
          <ExplainSection form={form} />
          <SlowOrFailedReads reads={gateway.queryLog.slowOrFailed} />
          <EmptyReads reads={gateway.queryLog.empty} />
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
}
