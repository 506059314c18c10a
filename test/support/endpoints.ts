import { startFake } from './fake.ts';
import type { Scope } from './net.ts';

/** A server that records its requests. `answer` gives a status, a body and its type, or nothing to hang. */
export async function startEndpoint(t: Scope, answer) {
  const endpoint = { url: '', requests: [], answer };
  const respond = async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const seen = { method: request.method, url: request.url, headers: request.headers, body };
    endpoint.requests.push(seen);
    const [status, reply, type = 'application/json'] = endpoint.answer(seen) ?? [];
    if (!status) return;
    response.writeHead(status, { 'content-type': type });
    response.end(typeof reply === 'string' ? reply : JSON.stringify(reply));
  };
  endpoint.url = (await startFake(t, { intercept: respond })).url;
  return endpoint;
}
