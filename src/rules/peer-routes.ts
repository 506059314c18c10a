import { Hono } from 'hono';
import { RULER } from '../config/types.ts';
import { sendJson } from '../http/api/json-answer.ts';
import { readBody } from '../http/body.ts';
import { type AppEnv, answerRequest, refuseBound, type Services } from '../http/context.ts';
import { pick, relay } from '../promql/relay.ts';
import { fillInCauses } from '../read/items/rule-causes.ts';
import type { RulerLink } from './link.ts';

/** What another gateway needs, to read the ruler as a replica. */
const PEER_ROUTE =
  /^\/api\/v1\/(read|labels|label\/[\w:]+\/values|series|rules|alerts|targets|metadata|query_exemplars|status\/(config|buildinfo|flags|runtimeinfo))$/;
const PEER_HEADERS = ['content-type', 'content-encoding', 'x-prometheus-remote-read-version'];

/** `/ruler/api/v1/...`, for the gateways that list this one in `rules.peers`. */
export function peerRoutes({ gateway, activity }: Services, link: RulerLink): Hono<AppEnv> {
  return new Hono<AppEnv>().on(['GET', 'POST'], '*', (c) => {
    refuseBound(c);
    const { pathname, search, searchParams } = new URL(c.req.url);
    const path = pathname.slice(pathname.lastIndexOf('/ruler/api/') + '/ruler'.length);
    if (!PEER_ROUTE.test(path) || !gateway.config.rules?.files.length) return c.notFound();
    return answerRequest(c, gateway, 'metadata', async (request) => {
      const { incoming, outgoing } = c.env;
      if (path === '/api/v1/rules') {
        return sendJson(outgoing, request, async () => {
          const data = await link.rules(searchParams);
          await fillInCauses(data.groups, activity);
          return { status: 'success', data };
        });
      }
      const body = c.req.method === 'POST' ? await readBody(incoming, request) : undefined;
      const headers = pick(incoming.headers, PEER_HEADERS);
      const sent = { method: body ? 'POST' : 'GET', path: path + search, headers, body } as const;
      const ruler = { name: RULER, client: link.client, review: () => ({}) };
      await relay(ruler, { ...sent, anyStatus: true }, outgoing, request);
    });
  });
}
