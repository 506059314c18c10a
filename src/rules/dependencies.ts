// A rule that reads another's results would take that one's failure for a lack of data.
import { parse } from 'yaml';
import { z } from 'zod';
import type { RuleFile } from '../config/types.ts';
import { METRIC_NAME } from '../model/labels.ts';
import { type Matcher, matches } from '../model/matchers.ts';

const ALERTS = 'ALERTS';

const ruleSchema = z.object({
  record: z.string().optional(),
  alert: z.string().optional(),
  expr: z.string(),
});
const fileSchema = z.object({
  groups: z.array(z.object({ rules: z.array(ruleSchema).catch([]) })).catch([]),
});

interface Source {
  /** The rule's name: the metric that it records, or its alert. */
  readonly name: string;
  readonly metric: string;
  /** The words of its expression, among which are the metrics that it reads. */
  readonly words: readonly string[];
}

export class Dependencies {
  readonly #sources: readonly Source[];

  /** The files have been checked. */
  constructor(files: readonly RuleFile[]) {
    const all = files
      .map(({ text }) =>
        parse(text, { schema: 'failsafe', merge: true, maxAliasCount: -1, logLevel: 'silent' }),
      )
      .flatMap((file) => fileSchema.safeParse(file).data?.groups ?? [])
      .flatMap(({ rules }) => rules)
      .map(({ record, alert = '', expr }) => ({
        name: record ?? alert,
        metric: record ?? ALERTS,
        words: expr.match(/[\w:]+/g) ?? [],
      }));
    const reads = new Map<string, string[]>();
    for (const { metric, words } of all)
      reads.set(metric, [...(reads.get(metric) ?? []), ...words]);
    // A rule that needs its own results, even by way of others, could never recover from a failure.
    const readsItself = ({ metric, words }: Source): boolean => {
      const reached = new Set(words);
      for (const word of reached) for (const next of reads.get(word) ?? []) reached.add(next);
      return reached.has(metric);
    };
    const circular = new Set(all.filter(readsItself).map(({ name }) => name));
    this.#sources = all.filter(({ name }) => !circular.has(name));
  }

  /** The names of the rules whose results a selector asks for. */
  rulesBehind(matchers: readonly Matcher[]): string[] {
    const accepts = (label: string, value: string): boolean =>
      matchers.every((matcher) => matcher.name !== label || matches(matcher, value));
    if (!matchers.some(({ name }) => name === METRIC_NAME)) return [];
    const wanted = this.#sources.filter(
      ({ name, metric }) =>
        accepts(METRIC_NAME, metric) && (metric !== ALERTS || accepts('alertname', name)),
    );
    return [...new Set(wanted.map(({ name }) => name))];
  }
}
