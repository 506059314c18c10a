import { isBound } from '../../config/access.ts';
import type { AppContext, Services } from '../context.ts';
import type { Page } from './layout.tsx';

/** The frame of the query page. The code in browser/ fills it. */
export function queryFrame(
  c: AppContext,
  { gateway, hasReader }: Services,
  styleNonce: string,
): Page {
  const seesFleet = !isBound(c.get('client'));
  // A bound client may not use `query_url`, where no binding can be enforced.
  const hasPromql = hasReader || (seesFleet && gateway.config.query_url !== undefined);
  const head = (
    <>
      <link rel="stylesheet" href="assets/uplot.css" />
      <link rel="stylesheet" href="assets/query.css" />
      <script type="module" src="assets/query.js" />
    </>
  );
  const main = (
    <section id="query" aria-label="Query">
      {!hasPromql && (
        <p class="notice warn">
          <strong>PromQL is off.</strong> Start the gateway with{' '}
          <code>--query.prometheus=prometheus</code>, which names a Prometheus binary for it to run.{' '}
          {seesFleet && (
            <>
              Until then, <a href="coverage#explain">Explain</a> plots any selector.
            </>
          )}
        </p>
      )}
      <noscript>
        <p class="notice bad">This page needs JavaScript.</p>
      </noscript>
      <div id="panels" data-nonce={styleNonce} data-explain={seesFleet ? '' : undefined} />
    </section>
  );
  return { title: 'Query', head, main };
}
