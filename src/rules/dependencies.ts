// A rule that reads another's results would take that one's failure for a lack of data.
import { parse } from 'yaml';
import { z } from 'zod';
import type { RuleFile } from '../config/types.ts';
import { METRIC_NAME } from '../model/labels.ts';
import { type Matcher, matches } from '../model/matchers.ts';
import { selectorsOfRule } from '../model/selector.ts';
import { groupBy } from '../read/items/copies.ts';

const ALERTS = 'ALERTS';

const ruleSchema = z.object({
  record: z.string().optional(),
  alert: z.string().optional(),
  expr: z.string(),
});
const fileSchema = z.object({
  groups: z.array(z.object({ rules: z.array(ruleSchema).catch([]) })).catch([]),
});

interface Rule {
  /** The metric that it records, or its alert. */
  readonly name: string;
  readonly metric: string;
  readonly expr: string;
}

export class Dependencies {
  readonly #rulesByMetric: ReadonlyMap<string, readonly Rule[]>;
  /** A rule that needs its own results, even by way of others, could never recover from a failure. */
  readonly #circular: ReadonlySet<string>;

  /** The files have been checked. */
  constructor(files: readonly RuleFile[]) {
    const rules = files.flatMap(rulesIn);
    this.#rulesByMetric = groupBy(rules, ({ metric }) => metric);
    const reads = new Map<string, string[]>();
    for (const { name, expr } of rules) {
      const read = selectorsOfRule(expr).flatMap((matchers) => this.#selected(matchers));
      reads.set(name, [...(reads.get(name) ?? []), ...read]);
    }
    const readsItself = (name: string): boolean => {
      const reached = new Set(reads.get(name));
      for (const each of reached) for (const next of reads.get(each) ?? []) reached.add(next);
      return reached.has(name);
    };
    this.#circular = new Set([...reads.keys()].filter(readsItself));
  }

  /** The names of the rules whose results a selector asks for, and whose failure is therefore its own. */
  rulesBehind(matchers: readonly Matcher[]): string[] {
    return this.#selected(matchers).filter((name) => !this.#circular.has(name));
  }

  #selected(matchers: readonly Matcher[]): string[] {
    const accepts = (label: string, value: string): boolean =>
      matchers.every((matcher) => matcher.name !== label || matches(matcher, value));
    const byName = matchers.find(({ name }) => name === METRIC_NAME);
    if (!byName) return [];
    const names = (byName.op === '=' ? [byName.value] : [...this.#rulesByMetric.keys()])
      .filter((metric) => accepts(METRIC_NAME, metric))
      .flatMap((metric) => this.#rulesByMetric.get(metric) ?? [])
      .filter(({ name, metric }) => metric !== ALERTS || accepts('alertname', name))
      .map(({ name }) => name);
    return [...new Set(names)];
  }
}

function rulesIn({ text }: RuleFile): Rule[] {
  const options = { schema: 'failsafe', merge: true, maxAliasCount: -1 };
  const file = fileSchema.safeParse(parse(text, { ...options, logLevel: 'silent' }));
  return (file.data?.groups ?? [])
    .flatMap(({ rules }) => rules)
    .map(({ record, alert = '', expr }) => ({
      name: record ?? alert,
      metric: record ?? ALERTS,
      expr,
    }));
}
