import { Hono } from 'hono';
import { stringify } from 'yaml';
import { GATEWAY_HEADER } from '../../fleet/identity.ts';
import { UnavailableError } from '../../model/errors.ts';
import type { Gateway } from '../../read/gateway.ts';
import { VERSION } from '../../runtime/version.ts';
import type { AppEnv } from '../context.ts';

/** The routes by which another gateway, or Grafana, learns what this one is. */
export function statusApi(gateway: Gateway): Hono<AppEnv> {
  return new Hono<AppEnv>()
    .get('/config', async (c) => {
      const labels = await gateway.externalLabels(c.get('client'));
      if (!labels)
        throw new UnavailableError(
          'no backend has answered yet, so the external labels are not known',
        );
      const yaml = stringify(
        { global: { external_labels: Object.fromEntries(labels) } },
        { version: '1.1', lineWidth: 0 },
      );
      return c.json({ status: 'success', data: { yaml } }, 200, { [GATEWAY_HEADER]: VERSION });
    })
    .get('/buildinfo', (c) => {
      const build = { revision: '', branch: '', buildUser: '', buildDate: '', goVersion: '' };
      return c.json({
        status: 'success',
        data: { application: 'promweave', version: VERSION, ...build },
      });
    });
}
