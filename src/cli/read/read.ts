import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks } from '../../chunk/scan.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import { compareLabels, decodeLabels } from '../../model/labels.ts';
import { Samples } from '../../model/samples.ts';
import type { Series } from '../../model/series.ts';
import { findWrongUnit } from '../../model/timestamps.ts';
import { matchersOf, type RangeFlags, rangeOf, wrongUnits } from '../query-flags.ts';
import { type ClientFlags, clientOf, readRemote } from '../remote.ts';
import { printable } from '../terminal.ts';
import { adviseOn } from './advice.ts';
import { FORMATS } from './formats.ts';
import { Printer } from './printer.ts';

export interface ReadFlags extends RangeFlags, ClientFlags {
  readonly output: keyof typeof FORMATS;
  readonly timeout: number;
}

/** Prints the answer of any remote-read endpoint as it comes. Throws a `UsageError` unless it is complete. */
export async function read(url: string, selector: string, flags: ReadFlags): Promise<void> {
  const query = { range: rangeOf(flags, '-1h'), matchers: matchersOf(selector) };
  const client = clientOf(url, flags);
  const format = FORMATS[flags.output];
  const samples = new Samples();
  const printer = new Printer();
  for (const mistake of wrongUnits(flags)) printer.note(`warning: ${mistake}`);
  const unseen = new Set(query.matchers.map(({ name }) => name));
  const onPartial = (groups: string): void =>
    printer.note(`warning: the answer lacks the optional groups ${groups}`);
  try {
    for await (const { labels, chunks } of joinParts(
      readRemote(client, query, { idleMs: flags.timeout, onPartial }),
    )) {
      samples.clear();
      for (const chunk of listChunks(chunks)) decodeChunk(chunk, samples);
      const indexes = samples.inOrder(0, query.range.startMs, query.range.endMs);
      if (indexes.length === 0) continue;
      const decoded = decodeLabels(labels);
      for (const name of unseen) if (decoded.has(name)) unseen.delete(name);
      await printer.print(
        [printer.series === 0 ? format.head : format.separator],
        format.series(decoded, samples, indexes),
      );
      printer.series++;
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
  if (printer.series === 0) printer.note('no series matches in that range');
  else if (process.stderr.isTTY) printer.note(printer.progress);
  if (findWrongUnit(flags.start)) return;
  const answer = { isEmpty: printer.series === 0, unseen };
  for await (const advice of adviseOn(client.target, query, answer, flags.timeout))
    printer.note(advice);
}

/** A long series may come in several frames; none is shown before all of it is here. */
async function* joinParts(parts: AsyncIterable<Series>): AsyncGenerator<Series> {
  let held: Series | undefined;
  for await (const part of parts) {
    const continues = held && compareLabels(held.labels, part.labels) === 0;
    if (held && !continues) yield held;
    held =
      held && continues ? { labels: held.labels, chunks: [...held.chunks, ...part.chunks] } : part;
  }
  if (held) yield held;
}
