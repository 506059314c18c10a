import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { createServer } from 'node:tls';
import { makeAuthority } from '../support/certificates.ts';
import { namesAt, startHolding, startProxy, tempFile } from '../support/fleets.ts';
import { group, serveCli, startGateway } from '../support/gateway.ts';
import { tempFolder } from '../support/net.ts';

/** Ends TLS in front of a loopback port, and records the names that handshakes carry. */
async function startTls(t, pem, port: number) {
  const names = new Set();
  const sockets = [];
  const server = createServer(pem, (socket) => {
    names.add(socket.servername);
    const onward = connect(port, '127.0.0.1');
    for (const each of [socket, onward]) sockets.push(each.on('error', () => {}));
    socket.pipe(onward).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { names, port: server.address().port, url: `https://127.0.0.1:${server.address().port}` };
}

async function namesThrough(t, server, tls_config) {
  return namesAt((await startGateway(t, { groups: [group('g', [server], { tls_config })] })).url);
}

test('a ca_file may hold only an intermediate', async (t) => {
  const folder = tempFolder(t);
  const issue = (name: string, flags: string) => {
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
    const all = `${request} -subj /CN=${name} -out ${name}.crt -keyout ${name}.key ${flags}`;
    execFileSync('openssl', all.trim().split(' '), { cwd: folder, stdio: 'pipe' });
    return join(folder, `${name}.crt`);
  };
  issue('root', '');
  const ca_file = issue('middle', '-CA root.crt -CAkey root.key');
  const sibling = issue('sibling', '-CA root.crt -CAkey root.key');
  const leaf = issue(
    'leaf',
    '-CA middle.crt -CAkey middle.key -addext subjectAltName=IP:127.0.0.1',
  );
  const pem = { cert: readFileSync(leaf), key: readFileSync(join(folder, 'leaf.key')) };
  const server = await startTls(t, pem, (await startHolding(t, 'a')).port);
  assert.equal(await namesThrough(t, server, { ca_file }), 'a');
  assert.match(await namesThrough(t, server, { ca_file: sibling }), /^503 .*unable to/);
});

test('an IP address as server_name is verified, and never sent', async (t) => {
  const { ca_file, issue } = makeAuthority(t);
  const { port } = await startHolding(t, 'a');
  const server = await startTls(t, issue('server', 'IP:127.0.0.2').pem, port);
  assert.equal(await namesThrough(t, server, { ca_file, server_name: '127.0.0.2' }), 'a');
  assert.deepEqual([...server.names], [false]);
  const other = await startTls(t, issue('other', 'IP:127.0.0.1').pem, port);
  assert.match(await namesThrough(t, other, { ca_file, server_name: '127.0.0.2' }), /altnames/);
});

test('the IP address of an HTTPS proxy is not sent either', async (t) => {
  const { ca_file, issue } = makeAuthority(t);
  const { pem } = issue('server');
  const server = await startTls(t, pem, (await startHolding(t, 'a')).port);
  const { host } = await startProxy(t, server.port);
  const proxy = await startTls(t, pem, Number(host.split(':')[1]));
  const file = tempFile(t, { groups: [group('g', [server], { proxy_url: proxy.url })] });
  const { url } = await serveCli(t, [`--config.file=${file}`], { NODE_EXTRA_CA_CERTS: ca_file });
  assert.equal(await namesAt(url), 'a');
  assert.deepEqual([...proxy.names], [false]);
});
