import { HttpClient } from '../../backend/client/http-client.ts';
import { makeTarget } from '../../backend/client/target.ts';

export const READER_USER = 'promweave';

/** How to reach the reader of `--query.prometheus`, and what its build can do. */
export interface ReaderAddress {
  readonly url: string;
  readonly password: string;
  /** It copies a query's `traceparent` header to the query's reads. */
  readonly hasTracing: boolean;
  /** Prometheus before 2.44 ignores the native histograms that it gets by remote read. */
  readonly readsHistograms: boolean;
}

export function clientOf({ url, password }: Pick<ReaderAddress, 'url' | 'password'>): HttpClient {
  const basic_auth = { username: READER_USER, password };
  return new HttpClient(makeTarget(new URL(url), {}, { basic_auth }));
}
