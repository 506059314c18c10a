import type { Handler } from 'hono';
import { LOOKBACK_MS } from '../../dedup/presence/lifetime.ts';
import { BadRequestError } from '../../model/errors.ts';
import type { Gateway } from '../../read/gateway.ts';
import { latestSamples } from '../../read/latest.ts';
import { parseSelectors } from '../../read/limits.ts';
import { formOf } from '../api/parameters.ts';
import { type AppEnv, answerRequest } from '../context.ts';
import { shownInfos, shownWarnings } from '../disclosure.ts';
import { sendText } from '../text-answer.ts';
import { commentLines, EXPOSITION_TYPE, escapingOf, sampleLines } from './text-format.ts';

/** GET /federate. Nothing is sent until every read has ended, so a failure is always a status. */
export function federateRoute(gateway: Gateway): Handler<AppEnv> {
  return (c) =>
    answerRequest(c, gateway, 'federate', async (request) => {
      const { config, report } = request;
      const form = await formOf(c, request);
      const selectors = parseSelectors(form.get('match[]') ?? [], config.limits);
      if (selectors.length === 0)
        throw new BadRequestError('no match[] parameter provided; try /federate?match[]=up');
      const endMs = Date.now();
      const range = { startMs: endMs - (config.query.lookback_delta ?? LOOKBACK_MS), endMs };
      const queries = selectors.map((matchers) => ({ range, matchers }));
      request.accept(queries);

      const escaping = escapingOf(c.req.header('accept'));
      const format = { contentType: `${EXPOSITION_TYPE}; escaping=${escaping}`, mayCompress: true };
      await sendText(c.env.outgoing, request, format, async () => {
        const samples = await latestSamples(request, queries);
        return (function* () {
          yield* commentLines([...shownWarnings(report), ...shownInfos(report)]);
          yield* sampleLines(samples, escaping);
        })();
      });
    });
}
