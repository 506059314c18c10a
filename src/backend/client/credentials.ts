import { isIP } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { readSecret } from '../../config/text.ts';
import type { Connection, TlsConfig } from '../../config/types.ts';
import type { Target } from './target.ts';

/** Shorter values would blank out ordinary words. */
const MIN_REDACTED_LENGTH = 4;

export function authorizationOf(connection: Connection): string | undefined {
  const { basic_auth: basic, authorization } = connection;
  if (basic) {
    const username = readSecret(basic.username, basic.username_file) ?? '';
    const password = readSecret(basic.password, basic.password_file) ?? '';
    return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
  }
  const token = authorization
    ? readSecret(authorization.credentials, authorization.credentials_file)
    : readSecret(connection.bearer_token, connection.bearer_token_file);
  return token ? `${authorization?.type || 'Bearer'} ${token}` : undefined;
}

/** The name to send in the handshake. TLS forbids an IP address there, and Node 26 throws on one. */
export function sniOf(name: string | null | undefined): string | undefined {
  return name && !isIP(withoutBrackets(name)) ? name : undefined;
}

function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

export function tlsOptionsOf(tls: TlsConfig = {}): ConnectionOptions {
  const { server_name: name } = tls;
  const ca = readSecret(tls.ca, tls.ca_file);
  return {
    ca,
    // As in Go, every certificate of `ca` is trusted, even one that is not a root.
    allowPartialTrustChain: Boolean(ca),
    cert: readSecret(tls.cert, tls.cert_file),
    key: readSecret(tls.key, tls.key_file),
    servername: sniOf(name),
    checkServerIdentity: (host, certificate) =>
      checkServerIdentity(name ? withoutBrackets(name) : host, certificate),
    minVersion: tls.min_version,
    maxVersion: tls.max_version,
    rejectUnauthorized: !tls.insecure_skip_verify,
  };
}

/** Blanks whatever a server may have echoed of what we sent it. */
export function redact(
  text: string,
  target: Target,
  sent: Readonly<Record<string, string>>,
): string {
  const [scheme, token = ''] = (sent.authorization ?? '').split(' ');
  const password =
    scheme === 'Basic' ? Buffer.from(token, 'base64').toString().replace(/^.*?:/s, '') : '';
  const search = target.readPath.split('?')[1] ?? '';
  const proxy = URL.parse(target.connection.proxy_url ?? '');
  const proxyLogin = percentDecode(`${proxy?.username}:${proxy?.password}`);
  const secrets = [
    ...Object.values(sent),
    token,
    password,
    search,
    ...new URLSearchParams(search).values(),
    ...search.split(/&?[^&=]*=/),
    ...(proxy?.password
      ? [percentDecode(proxy.password), Buffer.from(proxyLogin).toString('base64')]
      : []),
  ];
  // The longest first, or blanking a part of one would leave its rest.
  return secrets
    .filter((secret) => secret.length >= MIN_REDACTED_LENGTH)
    .sort((a, b) => b.length - a.length)
    .reduce((rest, secret) => rest.replaceAll(secret, '<secret>'), text);
}
