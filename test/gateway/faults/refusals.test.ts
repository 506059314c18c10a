import assert from 'node:assert/strict';
import { test } from 'node:test';
import { read } from '../../support/client.ts';
import { startStack } from '../../support/stacks/faults.ts';

const TENANT = { 'x-scope-orgid': 'nobody' };

for (const [status, text, headers, want, ejected] of [
  [500, 'error parsing regexp: invalid named capture', {}, 400, 0],
  [400, 'exceeded sample limit (10)', {}, 422, 0],
  [503, 'a: error parsing regexp; b: connection refused', {}, 503, 2],
  [429, 'too many outstanding requests', {}, 503, 0],
  [401, 'no such tenant', TENANT, 503, 0],
  [401, 'no such tenant', {}, 503, 2],
  [500, 'disk failure', TENANT, 503, 2],
] as const) {
  test(`${status} "${text}" is a ${want}, and ejects ${ejected} replicas`, async (t) => {
    const onRead = ({ response }) =>
      response.writeHead(status, { 'content-type': 'text/plain' }).end(text);
    const { gateway } = await startStack(t, { onRead }, { forward_headers: ['X-Scope-OrgID'] });
    for (let i = 0; i < 3; i++)
      assert.equal((await read(gateway.url, { http: { headers } })).status, want);
    assert.equal(await gateway.metric('backend_skipped'), ejected);
  });
}
