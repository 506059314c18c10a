import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import type { Config, StringMap } from '../../config/types.ts';

export const REQUEST_ID_HEADER = 'x-request-id';
const ALWAYS_FORWARDED = ['traceparent', 'tracestate'];

const trustedLists = new WeakMap<Config, BlockList>();

function family(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 6 ? 'ipv6' : 'ipv4';
}

function isTrusted(address: string, config: Config): boolean {
  let list = trustedLists.get(config);
  if (!list) {
    list = new BlockList();
    for (const [ip, bits] of config.trusted_proxies.map((network) => network.split('/'))) {
      if (bits === undefined) list.addAddress(ip, family(ip));
      else list.addSubnet(ip, Number(bits), family(ip));
    }
    trustedLists.set(config, list);
  }
  return list.check(address, family(address));
}

/** Without the port that some proxies add, and IPv4 as such even from a dual-stack socket. */
function bareAddress(text: string): string {
  return text
    .trim()
    .replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
    .replace(/^::ffff:(?=\d+\.)/i, '');
}

/** The nearest address that is not a trusted proxy's; anything before that may be made up. */
export function callerAddress({ socket, headers }: IncomingMessage, config: Config): string {
  let address = bareAddress(socket.remoteAddress ?? '');
  const forwarded = headers['x-forwarded-for'];
  for (const hop of forwarded ? String(forwarded).split(',').map(bareAddress).reverse() : []) {
    if (!isIP(hop) || !isTrusted(address, config)) break;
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
