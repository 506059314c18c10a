// Which sections each page has.
import type { AppContext, Services } from '../context.ts';
import { remoteReadSnippets } from '../snippet.ts';
import { CoverageSection, runCoverageRequest } from './coverage.tsx';
import { ExplainSection } from './explain.tsx';
import { runExplainForm } from './explain-form.ts';
import { Banner, FleetSection } from './fleet.tsx';
import { renderPage } from './layout.tsx';
import { Snippet } from './parts.tsx';
import { queryFrame } from './query.tsx';
import { ActivitySections } from './reads.tsx';
import { RulesBanner, RulesSection, rulesState } from './rules.tsx';

export function queryPage(c: AppContext, services: Services, styleNonce: string): Promise<string> {
  return renderPage(c, services, queryFrame(c, services, styleNonce));
}

export async function fleetPage(c: AppContext, services: Services): Promise<string> {
  const { gateway, routePrefix } = services;
  const { protocol, host } = new URL(c.req.url);
  const scheme = c.req.header('x-forwarded-proto') === 'https' ? 'https:' : protocol;
  const url = `${scheme}//${host}${routePrefix}`;
  const rules = await rulesState(services);
  const main = (
    <>
      {rules && <RulesBanner state={rules} />}
      <Banner services={services} />
      <FleetSection fleet={gateway.fleet} />
      {rules && <RulesSection state={rules} />}
      <section id="connect">
        <h2>Read through this gateway</h2>
        {remoteReadSnippets(url).map(({ title, yaml }) => (
          <Snippet title={title} text={yaml} />
        ))}
        <p class="quiet">
          Without <code>read_recent</code> Prometheus does not ask for recent data. A replica also
          needs every label that the gateway adds to its series, such as{' '}
          <code>prometheus_shard</code>, among its own external labels.
        </p>
      </section>
    </>
  );
  const head = <script type="module" src="assets/copy.js" />;
  return renderPage(c, services, { title: 'Fleet', head, main });
}

export async function coveragePage(c: AppContext, services: Services): Promise<string> {
  const form = await runExplainForm(c, services.gateway);
  const coverage = await runCoverageRequest(c, services.gateway);
  const head = (
    <>
      <link rel="stylesheet" href="assets/uplot.css" />
      <script defer src="assets/uplot.js" />
      <script type="module" src="assets/plots.js" />
    </>
  );
  const main = (
    <>
      <CoverageSection request={coverage} />
      <ExplainSection form={form} />
    </>
  );
  return renderPage(c, services, { title: 'Coverage', head, main });
}

export async function activityPage(c: AppContext, services: Services): Promise<string> {
  const main = <ActivitySections activity={await services.activity()} />;
  return renderPage(c, services, { title: 'Activity', main });
}
