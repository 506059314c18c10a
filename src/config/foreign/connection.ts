// Prometheus's HTTP client settings, which promxy shares, as a backend's settings.
import { unescape as percentDecode } from 'node:querystring';
import { endpointUrl, isSettableHeader } from '../backend-schema.ts';
import { type Draft, type Keys, PLACEHOLDER } from './draft.ts';
import type { Section } from './section.ts';

/** Any other header or parameter may be a secret. */
const PUBLIC_HEADER = /^(x-scope-orgid|thanos-tenant|x-tenant(-id)?|host|user-agent)$/i;
const PUBLIC_PARAMETER = /^(db|rp|dedup|nocache)$/;
const PUBLIC_TOKEN_PARAMETER = /^(audience|resource|scope|grant_type)$/;

export function connectionOf(client: Section, draft: Draft): Keys {
  const basic = client.section('basic_auth');
  const authorization = client.section('authorization');
  const credentials = {
    credentials: draft.secret(authorization.text('credentials'), 'token'),
    credentials_file: draft.path(authorization.text('credentials_file')),
  };
  const hasCredentials = Object.values(credentials).some(Boolean);
  client.skip('follow_redirects', 'enable_http2');
  return {
    basic_auth: {
      username: basic.text('username'),
      username_file: draft.path(basic.text('username_file')),
      password: draft.secret(basic.text('password'), 'password'),
      password_file: draft.path(basic.text('password_file')),
    },
    authorization: hasCredentials ? { type: authorization.text('type'), ...credentials } : {},
    bearer_token: draft.secret(client.text('bearer_token'), 'token'),
    bearer_token_file: draft.path(client.text('bearer_token_file')),
    oauth2: oauth2Of(client.section('oauth2'), draft),
    tls_config: tlsOf(client.section('tls_config'), draft),
    proxy_url: proxyOf(client, draft),
  };
}

function oauth2Of(oauth2: Section, draft: Draft): Keys {
  if (oauth2.keys.length === 0) return {};
  const grant = oauth2.text('grant_type') ?? 'client_credentials';
  if (grant !== 'client_credentials') {
    oauth2.skip(...oauth2.keys);
    draft.notes.push(`${oauth2.path} is left out: only the client credentials grant is supported.`);
    return {};
  }
  const parameters = oauth2
    .pairs('endpoint_params')
    .map(([name, value]) => [
      name,
      PUBLIC_TOKEN_PARAMETER.test(name) ? value : draft.secret(value, `parameter_${name}`),
    ]);
  return {
    client_id: oauth2.text('client_id'),
    client_secret: draft.secret(oauth2.text('client_secret'), 'client_password'),
    client_secret_file: draft.path(oauth2.text('client_secret_file')),
    token_url: endpointUrlOf(oauth2, 'token_url', draft),
    scopes: oauth2.texts('scopes'),
    endpoint_params: Object.fromEntries(parameters),
    tls_config: tlsOf(oauth2.section('tls_config'), draft),
    proxy_url: proxyOf(oauth2, draft),
  };
}

/** The URL under a key, without its login, and with placeholders for secrets in its query string. */
export function endpointUrlOf(section: Section, key: string, draft: Draft): string {
  const parsed = endpointUrl.safeParse(section.text(key));
  if (!parsed.success) return unknownAddress(`${section.path}.${key} is not a URL`, draft);
  const url = new URL(parsed.data);
  return url.origin + url.pathname + searchOf(url.searchParams, draft);
}

/** The login in a URL, as `basic_auth`. A user name with no password is often a token. */
export function loginOf({ username, password }: URL, draft: Draft): Keys {
  if (!username && !password) return {};
  const user = percentDecode(username);
  return {
    basic_auth: password
      ? { username: user, password: draft.secret(percentDecode(password), 'password') }
      : { username: draft.secret(user, 'username') },
  };
}

function tlsOf(tls: Section, draft: Draft): Keys {
  // No placeholder would pass for a key, and a certificate is refused without its key.
  const hasInlineKey = tls.text('key') !== undefined;
  if (hasInlineKey) {
    tls.skip('cert', 'cert_file');
    draft.notes.push(
      `${tls.path}.key is secret, and is left out with its certificate: set tls_config.cert_file and key_file.`,
    );
  }
  // One PEM text may hold a key behind its certificates.
  const certificates = (key: string): string | undefined =>
    tls
      .text(key)
      ?.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
      ?.join('\n');
  return {
    ca: certificates('ca'),
    ca_file: draft.path(tls.text('ca_file')),
    cert: hasInlineKey ? undefined : certificates('cert'),
    cert_file: hasInlineKey ? undefined : draft.path(tls.text('cert_file')),
    key_file: draft.path(tls.text('key_file')),
    server_name: tls.text('server_name'),
    insecure_skip_verify: tls.flag('insecure_skip_verify'),
    min_version: tls.text('min_version'),
    max_version: tls.text('max_version'),
  };
}

function proxyOf(client: Section, draft: Draft): string | undefined {
  const typed = client.text('proxy_url');
  if (typed === undefined) return undefined;
  const url = URL.parse(typed);
  if (
    !url ||
    !/^https?:$/.test(url.protocol) ||
    (url.pathname + url.search + url.hash).includes('@')
  ) {
    draft.notes.push(`${client.path}.proxy_url is left out: only an HTTP proxy is supported.`);
    return undefined;
  }
  if (!url.username && !url.password) return url.origin;
  const login = draft.secret(`${url.username}:${url.password}`, 'proxy_login');
  return `${url.protocol}//${login}@${url.host}`;
}

/** From `name: value`, and from Prometheus's `name: {values: [...], secrets: [...]}`. */
export function headersOf(headers: Section, draft: Draft): Keys {
  const entries = headers.keys.filter(isSettableHeader).map((name) => {
    const long = headers.section(name);
    const secrets = long.texts('secrets');
    const value = headers.text(name) ?? [...long.texts('values'), ...secrets].join(', ');
    const isPublic = PUBLIC_HEADER.test(name) && secrets.length === 0;
    return [name, isPublic || value === '' ? value : draft.secret(value, name)];
  });
  return Object.fromEntries(entries);
}

/** '' or `?name=value&...`. */
export function searchOf(parameters: Iterable<[string, string]>, draft: Draft): string {
  const pairs = [...parameters].map(([name, value]) => {
    if (value === '') return draft.secret(name, 'parameter');
    const shown = PUBLIC_PARAMETER.test(name)
      ? encodeURIComponent(value)
      : draft.secret(value, `parameter_${name}`);
    return `${encodeURIComponent(name)}=${shown}`;
  });
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

/** Stands in for an address that cannot be carried over, and says so. */
export function unknownAddress(why: string, draft: Draft): string {
  draft.notes.push(`${why}: put the servers in place of ${PLACEHOLDER}.invalid.`);
  return `http://${PLACEHOLDER}.invalid:9090`;
}
