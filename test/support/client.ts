import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { parseSelector } from '../../src/model/selector.ts';
import type { Chunk } from '../../src/model/series.ts';
import {
  compress,
  decode,
  encode,
  fromTimeSeries,
  labelObject,
  OPERATORS,
  samplesOfChunks,
  splitFrames,
  uncompress,
} from './protocol.ts';
import { hexFloat, type JsonSeries, STALE_HEX } from './samples.ts';

type Bound = number | bigint;

export interface TestQuery {
  selector?: string;
  startMs?: Bound;
  endMs?: Bound;
  hints?: { func?: string; startMs?: Bound; endMs?: Bound };
}

export interface ReadOptions extends TestQuery {
  /** In place of the one query. */
  queries?: TestQuery[];
  /** Or the protocol's numbers. */
  type?: 'streamed' | 'samples' | number[];
  /** In place of a sound request. */
  body?: Uint8Array;
  /** Such as `?dedup=false`. */
  search?: string;
  /** Headers, TLS and the like. */
  http?: RequestOptions;
}

export interface AnsweredSeries extends JsonSeries {
  query: number;
  chunks: Chunk[];
}

/** Before Snappy. By default it asks for everything, as a stream. */
export function requestMessage(options: ReadOptions = {}) {
  const { type = 'streamed', queries = [options] } = options;
  return encode('ReadRequest', {
    acceptedResponseTypes: Array.isArray(type) ? type : { streamed: [1, 0], samples: [] }[type],
    queries: queries.map(
      ({
        selector = '{__name__=~".+"}',
        startMs = -(2n ** 63n),
        endMs = 2n ** 63n - 1n,
        hints,
      }) => ({
        startMs: String(startMs),
        endMs: String(endMs),
        matchers: parseSelector(selector).map(({ name, op, value }) => ({
          name,
          value,
          type: OPERATORS.indexOf(op),
        })),
        hints: hints && {
          func: hints.func,
          startMs: String(hints.startMs ?? 0),
          endMs: String(hints.endMs ?? 0),
        },
      }),
    ),
  });
}

/** Sends a read to a server's base URL, and gives the response with its body unread. */
export function openRead(url: string, options: ReadOptions = {}): Promise<IncomingMessage> {
  const headers = {
    'content-type': 'application/x-protobuf',
    'content-encoding': 'snappy',
    ...options.http?.headers,
  };
  const send = url.startsWith('https:') ? httpsRequest : httpRequest;
  return new Promise((resolve, reject) => {
    send(`${url}/api/v1/read${options.search ?? ''}`, {
      method: 'POST',
      agent: false,
      ...options.http,
      headers,
    })
      .on('response', (response) => resolve(response.on('error', () => {})))
      .on('error', reject)
      .end(options.body ?? compress(requestMessage(options)));
  });
}

/** `reset` is a connection that broke; `unfinished` is a body that does not end with a sound frame. */
export async function finishRead(response: IncomingMessage) {
  const pieces: Buffer[] = [];
  let reset = false;
  try {
    // Not `for await`, which drops what is buffered when the connection breaks.
    await new Promise((resolve, reject) => {
      if (response.destroyed && !response.complete) reject(new Error('reset'));
      response
        .on('data', (piece) => pieces.push(piece))
        .on('end', resolve)
        .on('error', reject)
        .resume();
    });
  } catch {
    reset = true;
  }
  const { statusCode: status, headers } = response;
  const body = Buffer.concat(pieces);
  const streamed = Boolean(headers['content-type']?.includes('streamed'));
  const series: AnsweredSeries[] = [];
  let unfinished = false;
  if (streamed) {
    const { payloads, rest } = splitFrames(body);
    unfinished = rest.length > 0;
    for (const { chunkedSeries, queryIndex } of payloads.map((each) =>
      decode('ChunkedReadResponse', each),
    )) {
      for (const each of chunkedSeries) {
        const chunks = each.chunks.map((chunk) => ({
          ...chunk,
          minMs: Number(chunk.minMs),
          maxMs: Number(chunk.maxMs),
        }));
        series.push({
          labels: labelObject(each.labels),
          samples: samplesOfChunks(chunks),
          chunks,
          query: Number(queryIndex),
        });
      }
    }
  } else if (status === 200 && !reset) {
    decode('ReadResponse', uncompress(body)).results.forEach(({ timeseries }, query) => {
      for (const each of timeseries) series.push({ ...fromTimeSeries(each), chunks: [], query });
    });
  }
  const complete = status === 200 && !reset && !unfinished;
  return {
    status,
    headers,
    body,
    text: status === 200 ? '' : body.toString(),
    streamed,
    series,
    reset,
    unfinished,
    complete,
  };
}

export async function read(url: string, options: ReadOptions = {}) {
  return finishRead(await openRead(url, options));
}

/** Labels and samples alone, to compare with what went in. */
export function plain(series: readonly JsonSeries[]): JsonSeries[] {
  return series.map(({ labels, samples }) => ({ labels, samples }));
}

/** Floats as `[ms, value]`. */
export function points({ samples }: Pick<JsonSeries, 'samples'>) {
  return samples.map(
    ({ t, v = '0' }) => [Number(t), v === STALE_HEX ? 'stale' : hexFloat(v)] as const,
  );
}
