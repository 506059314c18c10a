// What tests of discovery, reload and credentials set up: files, a DNS server and a proxy.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { type AddressInfo, connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { type ReadOptions, read } from './client.ts';
import { type FakeOptions, floats, startFake } from './fake.ts';
import { serveCli } from './gateway.ts';
import { eventually, type Scope, tempFolder } from './net.ts';

/** Replaces a file in one step. Anything but text is written as JSON. */
export function put(path: string, content: string | object) {
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
  return path;
}

export const tempFile = (t: Scope, content: string | object, name = 'promweave.yml') =>
  put(join(tempFolder(t), name), content);

export async function serveFile(t: Scope, config: string | object, flags: string[] = []) {
  const file = tempFile(t, config);
  return { file, ...(await serveCli(t, [`--config.file=${file}`, ...flags])) };
}

/** A backend with one series, of this name. */
export function startHolding(t: Scope, metric: string, options: FakeOptions = {}) {
  return startFake(t, { series: [floats({ __name__: metric }, 3)], ...options });
}

/** The names of the series in a complete answer, as `a b`; else the status and the error. */
export async function namesAt(url: string, options?: ReadOptions) {
  const { complete, series, status, text } = await read(url, options);
  return complete ? series.map(({ labels }) => labels.__name__).join(' ') : `${status} ${text}`;
}

export function untilNames(url: string, wanted: string | RegExp, options?: ReadOptions) {
  return eventually(`an answer of ${wanted}`, async () => {
    const names = await namesAt(url, options);
    if (typeof wanted === 'string' ? names === wanted : wanted.test(names)) return true;
    throw new Error(`the last was ${names}`);
  });
}

export const basic = (user: string, password: string) =>
  `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;

/** For a fake's `intercept`. */
export const demanding = (authorization: () => string) => (request, response) =>
  request.headers.authorization !== authorization() && response.writeHead(401).end();

const [A, SRV] = [1, 33];
const [SERVFAIL, NXDOMAIN] = [2, 3];
const words = (...values: number[]) => Buffer.from(values.flatMap((n) => [n >> 8, n & 0xff]));

/** A name has addresses (`127.0.0.1`) or SRV targets (`name:port`). `zone` may be changed. */
export async function startDns(t: Scope, zone: Record<string, string[] | 'SERVFAIL'>) {
  const socket = createSocket('udp4').on('message', (query, peer) => {
    const labels: string[] = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1)
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const type = query.readUInt16BE(at + 1);
    const entry = zone[labels.join('.').toLowerCase()];
    const records = (Array.isArray(entry) ? entry : [])
      .filter((text) => type === (text.includes(':') ? SRV : A))
      .map((text) => {
        const [host, port] = text.split(':');
        const name = [...host.split('.'), ''].map(
          (part) => String.fromCharCode(part.length) + part,
        );
        const data = port
          ? Buffer.concat([words(0, 0, Number(port)), Buffer.from(name.join(''))])
          : Buffer.from(host.split('.').map(Number));
        // The name is a pointer to the question's; then class IN and a lifetime of 0.
        return Buffer.concat([words(0xc00c, type, 1, 0, 0, data.length), data]);
      });
    const code = entry === 'SERVFAIL' ? SERVFAIL : entry ? 0 : NXDOMAIN;
    const header = words(query.readUInt16BE(0), 0x8180 | code, 1, records.length, 0, 0);
    socket.send([header, query.subarray(12, at + 5), ...records], peer.port, peer.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.after(() => socket.close());
  return { zone, address: `127.0.0.1:${socket.address().port}` };
}

/** An HTTP proxy that takes every request and tunnel to one loopback port, whatever its host. */
export async function startProxy(t: Scope, port: number, login?: string) {
  const seen: string[] = [];
  const tunnels: Socket[] = [];
  const admits = ({ method, url, headers }) =>
    headers['proxy-authorization'] === login && seen.push(`${method} ${url}`);
  const server = createServer((request, response) => {
    if (!admits(request)) return void response.writeHead(407).end();
    const { method, headers, url = '' } = request;
    const path = url.replace(/^http:\/\/[^/]+/, '');
    const onward = httpRequest({ host: '127.0.0.1', port, path, method, headers, agent: false })
      .on('response', (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      )
      .on('error', () => response.destroy());
    request.pipe(onward);
  }).on('connect', (request, socket: Socket) => {
    if (!admits(request)) return void socket.end('HTTP/1.1 407 No\r\n\r\n');
    const onward = connect(port, '127.0.0.1');
    for (const each of [socket, onward]) tunnels.push(each.on('error', () => {}));
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(onward).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    for (const tunnel of tunnels) tunnel.destroy();
    server.close().closeAllConnections();
  });
  return { seen, host: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}
