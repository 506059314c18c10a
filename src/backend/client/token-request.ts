// The client credentials grant: https://www.rfc-editor.org/rfc/rfc6749#section-4.4
import type { OAuth2Config } from '../../config/types.ts';
import { Connections } from './connections.ts';
import { Exchange, type Request } from './exchange.ts';
import { gather, type WholeResponse } from './gather.ts';
import type { Target } from './target.ts';

const TIMEOUT_MS = 10_000;
const MAX_REPLY_MIB = 1;
/** A reply may echo the secret, so nothing of it is shown but one of the standard's error codes. */
const ERROR_CODE =
  /^(invalid_(request|client|grant|scope|target|resource)|unauthorized_client|unsupported_grant_type|access_denied|server_error|temporarily_unavailable)$/;

/** Where the client's id and secret go: in an `Authorization` header, or in the form. */
export type AuthStyle = 'header' | 'form';

export interface Grant {
  /** The value of the `Authorization` header. */
  readonly authorization: string;
  /** Infinity if the endpoint does not say. */
  readonly lifetimeMs: number;
  /** The style that the endpoint took. */
  readonly style: AuthStyle;
}

/** Asks for a token. Like Go's oauth2, it tries the header and then the form, unless one is known to work. */
export async function requestToken(
  config: OAuth2Config,
  endpoint: Target,
  secret: string,
  knownStyle: AuthStyle | undefined,
): Promise<Grant> {
  const connections = new Connections(endpoint);
  const refusals = new Set<string>();
  try {
    for (const style of knownStyle ? [knownStyle] : (['header', 'form'] as const)) {
      const request = requestOf(config, endpoint.readPath, secret, style);
      const reply = await gather(
        (receiver) => new Exchange(endpoint, connections, request, receiver),
        { timeoutMs: TIMEOUT_MS, maxMiB: MAX_REPLY_MIB },
      );
      const fields = fieldsOf(reply);
      if (reply.status < 300 && !fields.error) return { ...tokenIn(fields), style };
      const code = ERROR_CODE.test(String(fields.error)) ? ` (${fields.error})` : '';
      refusals.add(`answered ${reply.status}${code}`);
    }
  } finally {
    connections.close();
  }
  throw new Error([...refusals].join(', then '));
}

function requestOf(config: OAuth2Config, path: string, secret: string, style: AuthStyle): Request {
  const { client_id: id, scopes = [], endpoint_params } = config;
  const form = new URLSearchParams({
    grant_type: 'client_credentials',
    ...endpoint_params,
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
    ...(style === 'form' && { client_id: id, ...(secret && { client_secret: secret }) }),
  });
  form.sort();
  const login = Buffer.from(`${formEncode(id)}:${formEncode(secret)}`).toString('base64');
  return {
    method: 'POST',
    path,
    headers: {
      'content-type': 'application/x-www-form-urlencoded',
      ...(style === 'header' && { authorization: `Basic ${login}` }),
    },
    body: Buffer.from(form.toString()),
    anyStatus: true,
  };
}

/** As Go's QueryEscape, which leaves a `~` alone: some endpoints do not decode, and secrets have one. */
function formEncode(text: string): string {
  return new URLSearchParams({ '': text })
    .toString()
    .slice(1)
    .replaceAll('%7E', '~')
    .replaceAll('*', '%2A');
}

/** Endpoints label their replies loosely, so the text says whether it is JSON or a form. */
function fieldsOf({ text }: WholeResponse): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return Object.fromEntries(new URLSearchParams(text.trim()));
  }
}

function tokenIn(fields: Record<string, unknown>): Omit<Grant, 'style'> {
  const { access_token: token, token_type: type, expires_in: seconds } = fields;
  if (typeof token !== 'string' || token === '') throw new Error('sent no access_token');
  const scheme = !type || /^bearer$/i.test(String(type)) ? 'Bearer' : String(type);
  const authorization = `${scheme} ${token}`;
  if (!/^[\x21-\x7e]+ [\x21-\x7e]+$/.test(authorization))
    throw new Error('sent a token that is not fit for a header');
  return { authorization, lifetimeMs: Number(seconds) * 1000 || Infinity };
}
