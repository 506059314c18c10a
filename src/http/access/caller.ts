import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import proxyAddr from 'proxy-addr';
import type { Config, StringMap } from '../../config/types.ts';
import { shorten } from '../../model/format.ts';
import type { Caller } from '../../read/report.ts';

export const REQUEST_ID_HEADER = 'x-request-id';
const MAX_GRAFANA_LENGTH = 200;
const ALWAYS_FORWARDED = ['traceparent', 'tracestate'];

export type IsTrusted = (address: string) => boolean;

/** proxy-addr refuses a prefix length of 0, so those networks are given to it in halves. */
const ALL_IPV4 = ['0.0.0.0/1', '128.0.0.0/1'];
const ALL_ADDRESSES = [...ALL_IPV4, '::/1', '8000::/1'];

/** Compiles `trusted_proxies`, whose entries are addresses or CIDR networks. */
export function compileTrustedProxies(networks: readonly string[]): IsTrusted {
  const isTrusted = proxyAddr.compile(
    networks.map(canonical).flatMap((network) => {
      if (!/\/0+$/.test(network)) return network;
      return network.includes(':') ? ALL_ADDRESSES : ALL_IPV4;
    }),
  );
  return (address) => isTrusted(canonical(address), 0);
}

/** proxy-addr cannot parse every valid IPv6 address, such as `fe80::1%br-0` or `64:ff9b::1.2.3.4`. */
function canonical(addressOrNetwork: string): string {
  const [ip, ...bits] = addressOrNetwork.replace(/%[^/]*/, '').split('/');
  const plain = isIP(ip) === 6 ? new URL(`http://[${ip}]`).hostname.slice(1, -1) : ip;
  return [plain, ...bits].join('/');
}

/** Strips the port that some proxies add, and the `::ffff:` of IPv4 on a dual-stack socket. */
function bareAddress(text: string): string {
  return text
    .trim()
    .replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
    .replace(/^::ffff:(?=\d+\.)/i, '');
}

/**
 * Follows X-Forwarded-For back from the socket to the first address that is not a trusted proxy's;
 * entries before that one may be forged. proxy-addr's own walk would accept an entry that is no
 * address, and would stop at one with a port.
 */
export function callerAddress({ socket, headers }: IncomingMessage, isTrusted: IsTrusted): string {
  let address = bareAddress(socket.remoteAddress ?? '');
  const forwarded = headers['x-forwarded-for'];
  for (const hop of forwarded ? String(forwarded).split(',').map(bareAddress).reverse() : []) {
    if (!isIP(hop) || !isTrusted(address)) break;
    address = hop;
  }
  return address;
}

export function requestId({ headers }: IncomingMessage): string {
  const given = headers[REQUEST_ID_HEADER];
  return typeof given === 'string' && /^[\x21-\x7e]{1,128}$/.test(given) ? given : randomUUID();
}

/** The client's headers that may go on to backends. */
export function forwardedHeaders(
  { headers }: IncomingMessage,
  config: Config,
  id: string,
): StringMap {
  const forwarded: Record<string, string> = {};
  for (const name of [...ALWAYS_FORWARDED, ...config.forward_headers]) {
    if (Object.hasOwn(headers, name)) forwarded[name] = String(headers[name]);
  }
  forwarded[REQUEST_ID_HEADER] = id;
  return forwarded;
}

/** The headers by which Grafana names the panel and the person behind a request. */
export function grafanaOf({ headers }: IncomingMessage): Caller['grafana'] {
  // Grafana sends UTF-8, and Node reads a header as Latin-1.
  const text = (name: string): string | undefined =>
    headers[name] &&
    shorten(Buffer.from(String(headers[name]), 'latin1').toString(), MAX_GRAFANA_LENGTH);
  return {
    dashboard_uid: text('x-dashboard-uid'),
    panel_id: text('x-panel-id'),
    grafana_user: text('x-grafana-user'),
  };
}
