import { UsageError } from '../../model/errors.ts';
import { type Findings, judgeReplica, type Verdict } from '../../read/coverage/verdict.ts';
import { COVERAGE_START } from '../flags.ts';
import { matchersOf, type RangeFlags, rangeOf, wrongUnits } from '../query-flags.ts';
import { type ClientFlags, clientOf } from '../remote.ts';
import { printable } from '../terminal.ts';
import { askCoverage } from './ask.ts';
import { findReplicas } from './find-replicas.ts';
import { formatFindings } from './text.ts';

export interface CoverageFlags extends RangeFlags, ClientFlags {
  readonly match?: readonly string[];
  readonly require?: readonly string[];
  readonly output: 'text' | 'json';
  readonly timeout: number;
}

/** Prints a gateway's coverage, and gives the exit status. */
export async function coverage(url: string, flags: CoverageFlags): Promise<number> {
  const asked = rangeOf(flags, COVERAGE_START);
  const [mistake] = wrongUnits(flags);
  if (mistake) throw new UsageError(mistake);
  // Nothing has been scraped in the future, and a verdict must not claim to cover it.
  const range = { ...asked, endMs: Math.min(asked.endMs, Date.now()) };
  if (range.startMs >= range.endMs)
    throw new UsageError('--start must lie in the past, and before --end');
  const selectors = flags.match ?? [];
  selectors.forEach(matchersOf);
  if (flags.require?.some((name) => name.trim() === ''))
    throw new UsageError('--require needs the name of a replica');
  const client = clientOf(url, flags);
  const findings = await askCoverage(client, range, selectors, flags.timeout).finally(() =>
    client.close(),
  );
  const required = (flags.require ?? []).flatMap((name) => judgeRequired(name.trim(), findings));
  const lines = required.map(({ text }) => `${printable(text)}\n`).join('');
  if (flags.output === 'json') {
    const { sets, warnings } = findings;
    const answer = {
      status: 'success',
      data: sets,
      warnings: warnings.length > 0 ? warnings : undefined,
    };
    process.stdout.write(`${JSON.stringify(answer)}\n`);
    process.stderr.write(lines);
  } else process.stdout.write(formatFindings(findings) + (lines && `\n${lines}`));
  return required.every(({ tone }) => tone === 'good') ? 0 : 1;
}

function judgeRequired(name: string, findings: Findings): Verdict[] {
  const { found, isLabel } = findReplicas(name, findings.sets);
  const verdicts = found.map(({ set, replica }) => judgeReplica(replica, set, findings));
  // The labels of a replica that never answered are not known, so it may be one of those meant.
  const unread = findings.sets
    .filter((set) => isLabel && !found.some((each) => each.set === set))
    .flatMap(({ replicas }) => replicas.filter(({ error }) => error !== undefined));
  for (const { url } of unread)
    verdicts.push({
      tone: 'bad',
      text: `Unknown: ${url} could not be read, and may be meant too.`,
    });
  return verdicts;
}
