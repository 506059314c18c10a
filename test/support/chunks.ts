import { readdirSync, readFileSync } from 'node:fs';
import { decodeChunk } from '../../src/chunk/decode.ts';
import { type EncodeOptions, encodeChunks } from '../../src/chunk/encode.ts';
import { scanEncoded } from '../../src/chunk/scan.ts';
import { Samples } from '../../src/model/samples.ts';
import type { Chunk } from '../../src/model/series.ts';
import { isClassic } from '../../src/model/series.ts';
import { SUMMARY_FIRST_MS, SUMMARY_LAST_MS } from '../../src/wasm/abi.ts';
import { workspace } from '../../src/wasm/workspace.ts';
import { VECTOR_DIR } from './repository.ts';
import {
  allIndexes,
  encodedChunksOf,
  fromSamples,
  type JsonChunk,
  type JsonSample,
  STALE_HEX,
  toSamples,
} from './samples.ts';

export interface Vector {
  readonly name: string;
  readonly chunk: JsonChunk;
  readonly samples: JsonSample[];
}

export function vectorFiles(): string[] {
  return readdirSync(VECTOR_DIR)
    .filter((name) => name.endsWith('.jsonl'))
    .sort();
}

export function readVectors(file: string): Vector[] {
  const lines = readFileSync(new URL(file, VECTOR_DIR), 'utf8').trimEnd().split('\n');
  return lines.map((line) => JSON.parse(line));
}

export function encode(
  json: readonly JsonSample[],
  options: Partial<EncodeOptions> = {},
  indexes?: readonly number[],
): Chunk[] {
  const samples = toSamples(json);
  const chunks: Chunk[] = [];
  const picked = indexes ? Int32Array.from(indexes) : allIndexes(samples);
  encodeChunks(samples, picked, { samplesPerChunk: 65535, maxBytes: Infinity, ...options }, chunks);
  return chunks;
}

export function decodeAll(chunks: readonly Chunk[]): Samples {
  const samples = new Samples();
  for (const chunk of chunks) decodeChunk(chunk, samples);
  return samples;
}

export function decode(chunks: readonly Chunk[]): JsonSample[] {
  return fromSamples(decodeAll(chunks));
}

/** What a scan of these samples should report. */
export function summaryOf(samples: readonly JsonSample[]) {
  const gaps = samples.slice(1).map(({ t }, i) => Number(t) - Number(samples[i].t));
  return {
    count: samples.length,
    lastMs: Number(samples.at(-1)?.t),
    minGapMs: gaps.reduce((a, b) => Math.min(a, b), Infinity),
    maxGapMs: gaps.reduce((a, b) => Math.max(a, b), 0),
    stale: samples.some(({ v, h }) => (h?.sum ?? v) === STALE_HEX),
  };
}

export function unbounded(encoding: number, data: Uint8Array): Chunk {
  return { encoding, minMs: -Infinity, maxMs: Infinity, data, fresh: false };
}

/** The fast path's verdict, on bounds that the WebAssembly module itself found, so that only samples can fail. */
export function scan(chunk: Chunk, anyEncoding = false) {
  scanEncoded([encodedChunksOf([{ ...chunk, minMs: 0, maxMs: 0 }])], anyEncoding);
  const [minMs, maxMs] = [SUMMARY_FIRST_MS, SUMMARY_LAST_MS].map((at) =>
    Number.isSafeInteger(workspace.report[at]) ? workspace.report[at] : 0,
  );
  return scanAsStated({ ...chunk, minMs, maxMs }, anyEncoding);
}

export function scanAsStated(chunk: Chunk, anyEncoding = false) {
  const found = scanEncoded([encodedChunksOf([chunk])], anyEncoding);
  if (!found) return undefined;
  const { count, lastMs, minGapMs, maxGapMs, hasMarker } = found;
  return { count, lastMs, minGapMs, maxGapMs, stale: hasMarker };
}

/** What `scan` must give for a sound chunk of these samples. */
export function verdictOn({ encoding }: Chunk, samples: readonly JsonSample[]) {
  return isClassic(encoding) && samples.length > 0 ? summaryOf(samples) : undefined;
}
