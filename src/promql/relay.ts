import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip, createGzip } from 'node:zlib';
import type { Request } from '../backend/client/exchange.ts';
import type { HttpClient } from '../backend/client/http-client.ts';
import { negotiateGzip, ResponseWriter } from '../http/response-writer.ts';
import { GatewayError, UnavailableError } from '../model/errors.ts';
import { formatDuration } from '../model/units.ts';
import type { RequestContext } from '../read/request.ts';
import { type Review, reviewed } from './warnings.ts';

const RESPONSE_HEADERS = ['content-type', 'content-encoding', 'content-length'];
const PARSE_ROUTE = /^[^?]*\/parse_query(\?|$)/;
const NO_SNIFFING = { 'x-content-type-options': 'nosniff' };

/** The Prometheus that evaluates a query, and what to make of its answer. */
export interface Evaluator {
  /** What errors call it. */
  readonly name: string;
  readonly client: HttpClient;
  /** Called once it has answered, before anything is passed on. It may throw. */
  readonly onAnswer?: (status: number) => void;
  readonly review: Review;
  /** `timeouts.read` applies only once its answer has begun. */
  readonly waitsForAnswer?: boolean;
}

interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Destroying it cancels the request. */
  readonly body: Readable;
}

export function pick(
  headers: Readonly<Record<string, unknown>>,
  names: readonly string[],
): Record<string, string> {
  return Object.fromEntries(
    names.filter((name) => headers[name]).map((name) => [name, String(headers[name])]),
  );
}

/** Sends a request, and passes the answer on: a 200 with JSON after its review, any other as it is. */
export async function relay(
  evaluator: Evaluator,
  sent: Request,
  outgoing: ServerResponse,
  request: RequestContext,
): Promise<void> {
  const { status, headers, body } = await ask(evaluator, sent, request);
  try {
    evaluator.onAnswer?.(status);
    const { 'content-type': type = '', 'content-encoding': encoding } = headers;
    if (status === 404 && PARSE_ROUTE.test(sent.path))
      throw new GatewayError(404, `parse_query needs Prometheus 3, and ${evaluator.name} lacks it`);
    if (status !== 200 || !type.includes('json') || (encoding && encoding !== 'gzip')) {
      outgoing.writeHead(status, { ...pick(headers, RESPONSE_HEADERS), ...NO_SNIFFING });
      return await send(body, new ResponseWriter(outgoing, request, {}));
    }
    const json = reviewed(
      encoding ? inflated(body, evaluator) : body,
      request.lease,
      evaluator.review,
    );
    const compresses = negotiateGzip(outgoing);
    await send(
      compresses ? pipeline(json, createGzip({ level: constants.Z_BEST_SPEED }), () => {}) : json,
      new ResponseWriter(outgoing, request, {
        'content-type': type,
        ...(compresses && { 'content-encoding': 'gzip' }),
        ...NO_SNIFFING,
      }),
    );
  } finally {
    body.destroy();
  }
}

async function send(pieces: AsyncIterable<Buffer>, writer: ResponseWriter): Promise<void> {
  for await (const piece of pieces) await writer.send(piece);
  await writer.end([]);
}

async function* inflated(body: Readable, { name }: Evaluator): AsyncIterable<Buffer> {
  try {
    yield* pipeline(body, createGunzip(), () => {});
  } catch (cause) {
    if (!String((cause as NodeJS.ErrnoException).code).startsWith('Z_')) throw cause;
    throw new UnavailableError(`${name}: sent broken gzip`, { cause });
  }
}

function ask(evaluator: Evaluator, sent: Request, request: RequestContext): Promise<Answer> {
  const { name, client } = evaluator;
  let isTimed = !evaluator.waitsForAnswer;
  const { timeouts } = request.config;
  return new Promise((resolve, reject) => {
    request.signal.throwIfAborted();
    const body = new Readable({
      read: () => void setImmediate(() => exchange.resume()),
      destroy(error, done) {
        clearTimeout(timer);
        if (!isComplete) exchange.cancel();
        done(error);
      },
    }).on('error', reject);
    const refuse = (cause: string): void =>
      void body.destroy(new UnavailableError(`${name}: ${cause}`));
    const timer = setTimeout(
      () => isTimed && refuse(`nothing moved for ${formatDuration(timeouts.read)} (timeouts.read)`),
      timeouts.read,
    );
    let isComplete = false;
    const exchange = client.send(sent, {
      onStart(status, headers) {
        isTimed = true;
        timer.refresh();
        // Relayed as it is, a 401 would look like a refusal of the client's own credentials.
        if (status === 401 || status === 403) refuse(`answered ${status}; check its credentials`);
        else resolve({ status, headers, body });
      },
      onData(piece) {
        timer.refresh();
        if (!body.push(piece)) exchange.pause();
      },
      onEnd() {
        isComplete = true;
        clearTimeout(timer);
        body.push(null);
      },
      // The exchange may fail before `send` has returned it.
      onError: (error) => queueMicrotask(() => refuse(error.message)),
    });
    request.signal.addEventListener('abort', () => body.destroy(request.signal.reason));
  });
}
