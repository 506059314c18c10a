import type { MiddlewareHandler } from 'hono';
import { messageOf, UsageError } from '../model/errors.ts';
import { compilePattern, type Predicate } from '../model/matchers.ts';
import { PARTIAL_HEADER } from '../wire/frames.ts';
import { REQUEST_ID_HEADER } from './access/caller.ts';
import type { AppEnv } from './context.ts';

/** Prometheus's, and a script may also see whether an answer is partial. */
const HEADERS = new Map([
  ['access-control-allow-headers', 'Accept, Authorization, Content-Type, Origin'],
  ['access-control-allow-methods', 'GET, POST, OPTIONS'],
  ['access-control-expose-headers', `Date, ${PARTIAL_HEADER}, ${REQUEST_ID_HEADER}`],
]);

export function compileOrigins(pattern: string): Predicate {
  try {
    return compilePattern(pattern);
  } catch (cause) {
    throw new UsageError(
      `--web.cors.origin: ${messageOf(cause)}; expected a regular expression such as https://.*\\.example\\.com, or .* for any origin`,
    );
  }
}

/** Lets pages from matching origins call the API. A preflight has no credentials, and needs none. */
export function cors(pattern: string): MiddlewareHandler<AppEnv> {
  const isAllowed = compileOrigins(pattern);
  return async (c, next) => {
    // Set on Node's response, as many routes write to that themselves.
    const { outgoing } = c.env;
    const origin = c.req.header('origin');
    outgoing.appendHeader('vary', 'Origin');
    if (origin && isAllowed(origin)) {
      for (const [name, value] of HEADERS) outgoing.setHeader(name, value);
      outgoing.setHeader('access-control-allow-origin', pattern === '.*' ? '*' : origin);
    }
    return c.req.method === 'OPTIONS' ? c.body(null, 204) : next();
  };
}
