// haproxy adds no header by default, and over HTTP/2 it turns a broken answer into a clean end.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeAuthority } from '../support/certificates.ts';
import { serveCli } from '../support/gateway.ts';
import { eventually, freePort, type Scope, tempFolder } from '../support/net.ts';
import { buildOracle, oracleRead } from '../support/oracle.ts';
import { requireTool } from '../support/require-tool.ts';
import { SERIES, startHeldBackend } from '../support/stacks/held.ts';

const QUERY = { startMs: 0, endMs: 1e6, matchers: [{ name: '__name__', op: '=', value: 'm' }] };

async function startHaproxy(t: Scope, upstream: string, serverTimeout: string) {
  requireTool('haproxy', 'haproxy', '-v');
  const folder = tempFolder(t);
  const authority = makeAuthority(t);
  const { cert, key } = authority.issue('haproxy').pem;
  const port = await freePort();
  writeFileSync(join(folder, 'site.pem'), cert + key);
  writeFileSync(
    join(folder, 'haproxy.cfg'),
    `global
      maxconn 50
    listen gateway
      mode http
      timeout connect 30s
      timeout check 30s
      timeout client 30s
      timeout server ${serverTimeout}
      bind 127.0.0.1:${port} ssl crt ${join(folder, 'site.pem')} alpn h2
      option log-health-checks
      option httpchk GET /-/ready
      server one ${new URL(upstream).host} check inter 1s\n`,
  );
  const child = spawn('haproxy', ['-db', '-f', join(folder, 'haproxy.cfg')], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  t.after(() => child.kill('SIGKILL') && once(child, 'exit'));
  await eventually('haproxy', async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    return socket.destroy();
  });
  // The oracle inherits this, and Go takes its trusted roots from it.
  process.env.SSL_CERT_FILE = authority.ca_file;
  return { url: `https://127.0.0.1:${port}/api/v1/read`, checks: () => log };
}

test("haproxy's usual health check passes", async (t) => {
  const backend = await startHeldBackend(t);
  const gateway = await serveCli(t, [`--backend=${backend.url}`]);
  const { checks } = await startHaproxy(t, gateway.url, '30s');
  const [check] = await eventually('a check', () => /Health check for .*/.exec(checks()));
  assert.match(check, /succeeded.*code: 200/);
});

async function startChain(t: Scope, serverTimeout = '30s') {
  await buildOracle();
  const backend = await startHeldBackend(t);
  const gateway = await serveCli(t, [`--backend=${backend.url}`]);
  const { url } = await startHaproxy(t, gateway.url, serverTimeout);
  const answer = oracleRead(url, [QUERY]);
  await eventually('the read', () => backend.openReads() > 0);
  return { backend, gateway, answer };
}

/** The gateway counts what it has sent only when a read ends, so this waits for the flush. */
const flushed = () => new Promise((resolve) => setTimeout(resolve, 500));

test('a complete answer passes through haproxy', async (t) => {
  const { backend, answer } = await startChain(t);
  await flushed();
  backend.finish();
  const { series, error } = await answer;
  assert.deepEqual([series.length, error], [SERIES, undefined]);
});

test('a gateway that is killed in mid-stream fails the read', async (t) => {
  const { gateway, answer } = await startChain(t);
  await flushed();
  gateway.child.kill('SIGKILL');
  assert.ok((await answer).error);
});

test('a gateway that haproxy gives up on in mid-stream fails the read', async (t) => {
  const { answer } = await startChain(t, '2s');
  assert.equal((await answer).failed, 'after-first-series');
});

test('a backend that is lost in mid-stream fails the read', async (t) => {
  const { backend, answer } = await startChain(t);
  await flushed();
  backend.reset();
  assert.ok((await answer).error);
});
