import { HttpClient } from '../../backend/client/http-client.ts';
import { decodeChunk } from '../../chunk/decode.ts';
import { listChunks } from '../../chunk/scan.ts';
import { parseAddress } from '../../config/address.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import { compareLabels, decodeLabels } from '../../model/labels.ts';
import { predicateOf } from '../../model/matchers.ts';
import type { Query } from '../../model/query.ts';
import { Samples } from '../../model/samples.ts';
import { parseSelector } from '../../model/selector.ts';
import { NEEDS_QUOTES } from '../../model/selector-mistakes.ts';
import type { Series } from '../../model/series.ts';
import { isEmpty } from '../../model/time.ts';
import { findWrongUnit, parseTypedTime, TYPED_TIME_HELP } from '../../model/timestamps.ts';
import { endpointAt, readRemote } from '../remote.ts';
import { printable } from '../terminal.ts';
import { adviseOn } from './advice.ts';
import { FORMATS } from './formats.ts';
import { Printer } from './printer.ts';

export interface ReadFlags {
  readonly start: string;
  readonly end: string;
  readonly output: keyof typeof FORMATS;
  readonly timeout: number;
  readonly dedup?: boolean;
  readonly header?: readonly string[];
  readonly bearerTokenFile?: string;
  readonly caFile?: string;
  readonly certFile?: string;
  readonly keyFile?: string;
}

/** Prints the answer of any remote-read endpoint as it comes. Throws a `UsageError` unless it is complete. */
export async function read(url: string, selector: string, flags: ReadFlags): Promise<void> {
  const query = queryOf(selector, flags);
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

function wrongUnits(flags: ReadFlags): string[] {
  return (['start', 'end'] as const).flatMap((flag) => {
    const mistake = findWrongUnit(flags[flag]);
    return mistake ? `--${flag}=${flags[flag].trim()} ${mistake}` : [];
  });
}

function queryOf(selector: string, flags: ReadFlags): Query {
  const nowMs = Date.now();
  const [startMs, endMs] = (['start', 'end'] as const).map((flag) => {
    const timeMs = parseTypedTime(flags[flag], nowMs);
    if (timeMs === undefined)
      throw new UsageError(printable(`--${flag}=${flags[flag]}: ${TYPED_TIME_HELP}`));
    return timeMs;
  });
  if (isEmpty({ startMs, endMs }))
    throw new UsageError(
      wrongUnits(flags)[0] ?? '--end is before --start, which is -1h unless set',
    );
  try {
    const matchers = parseSelector(selector);
    if (matchers.length === 0) throw new Error('the selector needs a metric name or a matcher');
    matchers.forEach(predicateOf);
    return { range: { startMs, endMs }, matchers };
  } catch (error) {
    const message = printable(messageOf(error));
    // A shell takes the quotes out of a bare up{job="node"}.
    const advice = message.includes(NEEDS_QUOTES)
      ? '; in a shell, put the whole selector in single quotes'
      : '';
    throw new UsageError(message + advice);
  }
}

function clientOf(text: string, flags: ReadFlags): HttpClient {
  const address = parseAddress(text);
  if (address?.lookup !== 'none')
    throw new UsageError('expected a URL such as http://localhost:9201');
  const { url } = address;
  if (flags.dedup !== undefined) url.searchParams.set('dedup', String(flags.dedup));
  const headers = (flags.header ?? []).map((header) => {
    const [, name, value] = /^([\w-]+)\s*[:=]\s*(.*)$/.exec(header) ?? [];
    if (!name) throw new UsageError('--header: expected "Name: value"');
    return [name, value];
  });
  const settings = {
    headers: Object.fromEntries(headers),
    bearer_token_file: flags.bearerTokenFile,
    tls_config: { ca_file: flags.caFile, cert_file: flags.certFile, key_file: flags.keyFile },
  };
  return new HttpClient(endpointAt(url, settings));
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
