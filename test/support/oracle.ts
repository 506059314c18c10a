// Prometheus's own codecs, reader and server, through the Go program in test/oracle.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import type { Matcher } from '../../src/model/matchers.ts';
import type { Hints, ResponseType } from '../../src/model/query.ts';
import type { Chunk } from '../../src/model/series.ts';
import type { Scope } from './net.ts';
import {
  fromJsonChunk,
  type JsonChunk,
  type JsonSample,
  type JsonSeries,
  toJsonChunk,
} from './samples.ts';

const SOURCE = fileURLToPath(new URL('../oracle/', import.meta.url));

function start(command: string, args: readonly string[]) {
  const child = spawn(command, args, { cwd: SOURCE });
  // A child that stops reading says why on stderr.
  child.stdin.on('error', () => {});
  const done = Promise.all([once(child, 'close'), text(child.stderr)]).then(([[code], stderr]) => {
    if (code !== 0) throw new Error(`${command} ${args[0]} failed: ${stderr}`);
  });
  return { child, done };
}

async function run(command: string, args: readonly string[], input = ''): Promise<string> {
  const { child, done } = start(command, args);
  child.stdin.end(input);
  const [output] = await Promise.all([text(child.stdout), done]);
  return output;
}

async function build(suffix: string, goCommand: readonly string[]): Promise<string> {
  const hash = createHash('sha256');
  for (const name of readdirSync(SOURCE).sort()) hash.update(readFileSync(join(SOURCE, name)));
  const dir = join(tmpdir(), `promweave-oracle-${userInfo().uid}`);
  const path = join(dir, hash.digest('hex').slice(0, 16) + suffix);
  if (existsSync(path)) return path;
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  // Test files run as separate processes, and none may see another's half-written binary.
  const draft = `${path}.${process.pid}`;
  try {
    await run('go', [...goCommand, '-o', draft, '.']);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ENOENT') throw cause;
    throw new Error('the interop tests need Go on the PATH, to build test/oracle', { cause });
  }
  renameSync(draft, path);
  return path;
}

let built: Promise<string> | undefined;

/** The oracle's path. It is built once for each version of its source, which can take minutes. */
export function buildOracle(): Promise<string> {
  built ??= build('', ['build']);
  return built;
}

/** The path of the oracle's Go tests as a program, for what needs a `testing.T`. */
export function buildOracleTests(): Promise<string> {
  return build('.test', ['test', '-c', '-vet=off']);
}

async function ask<Answer>(command: string, input: unknown): Promise<Answer> {
  return JSON.parse(await run(await buildOracle(), [command], JSON.stringify(input)));
}

export interface EncodeCase {
  readonly encoding: number;
  readonly samples: readonly JsonSample[];
}

/** For each case one chunk, or more where Prometheus's histogram appender starts another. */
export async function oracleEncode(cases: readonly EncodeCase[]): Promise<Chunk[][]> {
  return (await ask<JsonChunk[][]>('encode', cases)).map((chunks) => chunks.map(fromJsonChunk));
}

/** The samples of each chunk. Rejects if Prometheus finds one corrupt. */
export function oracleDecode(chunks: readonly Chunk[]): Promise<JsonSample[][]> {
  return ask('decode', chunks.map(toJsonChunk));
}

export async function oracleVectors(dir: string): Promise<void> {
  await run(await buildOracle(), ['vectors', dir]);
}

interface Bounds {
  readonly startMs: number | bigint;
  readonly endMs: number | bigint;
}

export interface OracleQuery extends Bounds {
  readonly matchers: readonly Matcher[];
  /** The hints' range is the query's, unless given. */
  readonly hints?: Partial<Hints & Bounds>;
}

export interface ReadOptions {
  /** Unset: both, streamed first, as Prometheus 3 asks. */
  readonly responseType?: ResponseType;
  readonly headers?: Readonly<Record<string, string>>;
  readonly timeoutMs?: number;
}

export interface ReadResult {
  /** As they arrived, one for each frame; those of several queries follow one another. */
  readonly series: JsonSeries[];
  readonly error?: string;
  readonly failed?: 'before-first-series' | 'after-first-series';
}

function withTextBounds<T extends Partial<Bounds>>(value: T) {
  return { ...value, startMs: value.startMs?.toString(), endMs: value.endMs?.toString() };
}

/** Reads through Prometheus 3's client. `url` includes the path. A failed read resolves too. */
export function oracleRead(
  url: string,
  queries: readonly OracleQuery[],
  options: ReadOptions = {},
): Promise<ReadResult> {
  return ask('read', {
    url,
    queries: queries.map((query) => ({
      ...withTextBounds(query),
      hints: query.hints && withTextBounds(query.hints),
    })),
    ...options,
  });
}

export interface ServeOptions {
  readonly series: readonly JsonSeries[];
  readonly externalLabels?: Readonly<Record<string, string>>;
  /** Floats as XOR2. Also makes the server keep the samples' start times. */
  readonly xor2?: boolean;
  /** Histograms as HISTOGRAM_ST and FLOAT_HISTOGRAM_ST. */
  readonly histogramST?: boolean;
  /** The size past which a series is split over frames; 1 MiB unless given. */
  readonly frameBytes?: number;
}

export interface OracleServer {
  /** On loopback, without a path. */
  readonly url: string;
  close(): Promise<void>;
}

/** Prometheus 3's storage behind /api/v1/read and /api/v1/status/config. */
export async function oracleServe(options: ServeOptions): Promise<OracleServer> {
  const { child, done } = start(await buildOracle(), ['serve']);
  child.stdin.write(JSON.stringify(options));
  const [url] = await Promise.race([
    once(createInterface(child.stdout), 'line'),
    done.then(() => Promise.reject(new Error('the oracle ended without serving'))),
  ]);
  return {
    url,
    close: () => {
      child.stdin.end();
      return done;
    },
  };
}

/** An instant query at `endMs`, or a range query if it has a step. `url` includes the path. */
export interface Evaluation {
  readonly url: string;
  readonly expr: string;
  readonly endMs: number;
  readonly startMs?: number;
  readonly stepMs?: number;
  readonly responseType?: ResponseType;
}

export interface Evaluated {
  /** A matrix, as in Prometheus's JSON API. */
  readonly series: { metric: Record<string, string>; values: [number, string][] }[] | null;
  readonly error?: string;
}

/** Prometheus 3's PromQL engine over remote read. It takes one list of queries at a time. */
export async function oraclePromql(t: Scope) {
  const { child, done } = start(await buildOracle(), ['promql']);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  t.after(() => {
    child.stdin.end();
    return done;
  });
  return async (batch: readonly Evaluation[]): Promise<Evaluated[]> => {
    child.stdin.write(JSON.stringify(batch));
    const { value } = await lines.next();
    return JSON.parse(value ?? (await done));
  };
}
