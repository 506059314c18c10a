import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks } from '../../chunk/scan.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import { formatSeries } from '../../model/format.ts';
import {
  compareLabels,
  decodeLabels,
  encodeLabels,
  type LabelMap,
  type Labels,
} from '../../model/labels.ts';
import { Samples } from '../../model/samples.ts';
import type { Chunk, Series } from '../../model/series.ts';
import { findWrongUnit } from '../../model/time.ts';
import { diagnoseRemote } from '../../read/diagnosis.ts';
import { matchersOf, type RangeFlags, rangeOf, wrongUnits } from '../query-flags.ts';
import { type ClientFlags, clientOf, readRemote } from '../remote.ts';
import { printable } from '../terminal.ts';
import { type ExternalLabels, findExternalLabels, type LabelFlags } from './external-labels.ts';
import { FORMATS, type Format } from './formats.ts';
import { OpenMetrics } from './openmetrics.ts';
import { Printer } from './printer.ts';

/** At two bits a sample, which is the least, these are 65,000 samples. */
const PART_BYTES = 16 * 1024;

export interface ReadFlags extends RangeFlags, ClientFlags, LabelFlags {
  readonly output: keyof typeof FORMATS | 'openmetrics';
  readonly timeout: number;
}

/** Prints the answer of any remote-read endpoint as it comes. Throws a `UsageError` unless it is complete. */
export async function read(url: string, selector: string, flags: ReadFlags): Promise<void> {
  const query = { range: rangeOf(flags, '-1h'), matchers: matchersOf(selector) };
  const client = clientOf(url, flags);
  const format: Format = flags.output === 'openmetrics' ? new OpenMetrics() : FORMATS[flags.output];
  // An export is stored and not looked at, so nobody would notice what it lacks.
  const isExport = flags.output === 'openmetrics';
  const samples = new Samples();
  const printer = new Printer({ mustBeWhole: isExport });
  for (const mistake of wrongUnits(flags)) printer.note(`warning: ${mistake}`);
  const unseen = new Set(query.matchers.map(({ name }) => name));
  const onPartial = (groups: string): void => {
    const lack = `the answer lacks the optional groups ${groups}`;
    if (isExport) throw new Error(lack);
    printer.note(`warning: ${lack}`);
  };
  let external: ExternalLabels | undefined;
  try {
    external = await findExternalLabels(client, query, flags, flags.timeout);
    const frames = readRemote(client, query, { idleMs: flags.timeout, onPartial });
    let current: { received: Labels; shown: LabelMap } | undefined;
    for await (const { labels, chunks } of regroup(frames, isExport ? PART_BYTES : Infinity)) {
      samples.clear();
      for (const chunk of chunks) decodeChunk(chunk, samples);
      const indexes = samples.inOrder(0, query.range.startMs, query.range.endMs);
      if (indexes.length === 0) continue;
      let lead = '';
      if (labels !== current?.received) {
        const decoded = decodeLabels(labels);
        if (isExport) requireUtf8(labels, decoded);
        for (const name of unseen) if (decoded.has(name)) unseen.delete(name);
        current = { received: labels, shown: external?.removeFrom(decoded) ?? decoded };
        lead = printer.series++ === 0 ? format.head : format.separator;
      }
      await printer.print([lead], format.series(current.shown, samples, indexes));
      printer.samples += indexes.length;
    }
  } catch (error) {
    const what =
      printer.series > 0
        ? `the answer was aborted after ${printer.progress}, and is incomplete`
        : 'the read failed';
    throw new UsageError(printable(`${what}: ${client.target.origin}: ${messageOf(error)}`));
  } finally {
    printer.stop();
    client.close();
  }
  await printer.print([printer.series === 0 ? format.head : '', format.tail]);
  for (const note of external?.notes() ?? []) printer.note(note);
  for (const warning of format.warnings?.() ?? []) printer.note(`warning: ${warning}`);
  if (printer.series === 0) printer.note('no series matches in that range');
  else if (process.stderr.isTTY) printer.note(printer.progress);
  // An export names a replica to make it the leader, which the advice takes for a mistake.
  if (findWrongUnit(flags.start) || (isExport && printer.series > 0)) return;
  const answer = { isEmpty: printer.series === 0, unseen };
  for await (const advice of diagnoseRemote(client.target, query, answer, flags.timeout))
    printer.note(advice);
}

/** Decoding replaces broken bytes, which would change the series and could make two series one. */
function requireUtf8(labels: Labels, decoded: LabelMap): void {
  const isSuspect = [...decoded].some(([name, value]) => (name + value).includes('\uFFFD'));
  if (isSuspect && compareLabels(labels, encodeLabels(decoded)) !== 0)
    throw new Error(
      `${formatSeries(decoded)} has a label that is not UTF-8, which promtool refuses; ` +
        'leave it out with the selector',
    );
}

/** Consecutive chunks of one series. The parts of a series share one `labels` object. */
interface Part {
  readonly labels: Labels;
  readonly chunks: readonly Chunk[];
}

/**
 * Regroups the frames of an answer. A series comes whole, or in parts of about `partBytes` if it is
 * longer. Chunks that overlap in time stay in one part, so that their samples can be put in order.
 */
export async function* regroup(
  frames: AsyncIterable<Series>,
  partBytes: number,
): AsyncGenerator<Part> {
  let labels: Labels | undefined;
  let chunks: Chunk[] = [];
  let bytes = 0;
  let endMs = -Infinity;
  const take = (of: Labels): Part => {
    const part = { labels: of, chunks };
    [chunks, bytes, endMs] = [[], 0, -Infinity];
    return part;
  };
  for await (const frame of frames) {
    if (!labels || compareLabels(labels, frame.labels) !== 0) {
      if (labels) yield take(labels);
      labels = frame.labels;
    }
    for (const chunk of listChunks(frame.chunks).sort((a, b) => a.minMs - b.minMs)) {
      if (bytes >= partBytes && chunk.minMs > endMs) yield take(labels);
      chunks.push(chunk);
      bytes += chunk.data.length;
      endMs = Math.max(endMs, chunk.maxMs);
    }
  }
  if (labels) yield take(labels);
}
