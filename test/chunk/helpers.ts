import { readdirSync, readFileSync } from 'node:fs';
import { type CutOptions, cutChunks } from '../../src/chunk/cut.ts';
import { type ChunkSummary, decodeChunk } from '../../src/chunk/decode.ts';
import { Samples } from '../../src/model/samples.ts';
import type { Chunk } from '../../src/model/series.ts';
import {
  allPicks,
  fromSamples,
  type JsonChunk,
  type JsonSample,
  STALE_HEX,
  toSamples,
} from '../support/samples.ts';

export const VECTOR_DIR = new URL('../vectors/', import.meta.url);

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

export function cut(
  json: readonly JsonSample[],
  options: Partial<CutOptions> = {},
  picks?: readonly number[],
): Chunk[] {
  const samples = toSamples(json);
  const chunks: Chunk[] = [];
  const picked = picks ? Int32Array.from(picks) : allPicks(samples);
  cutChunks(samples, picked, { samplesPerChunk: 65535, maxBytes: Infinity, ...options }, chunks);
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
export function summaryOf(samples: readonly JsonSample[]): ChunkSummary {
  const gaps = samples.slice(1).map(({ t }, i) => Number(t) - Number(samples[i].t));
  return {
    count: samples.length,
    minGapMs: gaps.reduce((a, b) => Math.min(a, b), Infinity),
    maxGapMs: gaps.reduce((a, b) => Math.max(a, b), 0),
    stale: samples.some(({ v, h }) => (h?.sum ?? v) === STALE_HEX),
  };
}

export function unbounded(encoding: number, data: Uint8Array): Chunk {
  return { encoding, minMs: -Infinity, maxMs: Infinity, data, fresh: false };
}
