// How the ruler's rules are doing, from its own API and metrics.
import { Counter, Gauge, type Registry } from 'prom-client';
import { z } from 'zod';
import type { HttpClient } from '../backend/client/http-client.ts';
import { isFailing, type RuleGroupHealth } from '../http/context.ts';
import { type Address, clientOf, metricsOf } from '../promql/process/supervised.ts';
import { PREFIX } from '../telemetry/metrics.ts';

const TIMEOUT_MS = 10_000;
/** A scrape of the gateway does not wait long for the ruler. */
const SCRAPE_TIMEOUT_MS = 2000;
/** Beyond this many names, asking for all rules is simpler than a long URL. */
const MAX_NAMES = 50;

const ruleSchema = z.looseObject({
  name: z.string(),
  query: z.string(),
  health: z.string(),
  lastEvaluation: z.string(),
  lastError: z.string().optional(),
});
const groupSchema = z.looseObject({
  name: z.string(),
  file: z.string(),
  lastEvaluation: z.string(),
  rules: z.array(ruleSchema),
});
const dataSchema = z.looseObject({ groups: z.array(groupSchema) });

export type RulesData = z.infer<typeof dataSchema>;

/** Asks for rules without their alerts. With `names`, it may leave out the rules of other names. */
export function filterOf(names: readonly string[] = []): URLSearchParams {
  const search = new URLSearchParams({ exclude_alerts: 'true' });
  for (const name of names.length > MAX_NAMES ? [] : names) search.append('rule_name[]', name);
  return search;
}

export async function rulesOf(
  client: HttpClient,
  search: URLSearchParams,
  timeoutMs = TIMEOUT_MS,
): Promise<RulesData> {
  const { data } = await client.api(`rules?${search}`, { timeoutMs });
  return dataSchema.parse(data);
}

/** Ours, the ruler's own that it is the sum of, and what it means. */
const SUMS = [
  ['evaluations_total', 'rule_evaluations_total', 'Evaluations of a rule.'],
  [
    'evaluation_failures_total',
    'rule_evaluation_failures_total',
    'Evaluations of a rule that failed.',
  ],
  [
    'iterations_missed_total',
    'rule_group_iterations_missed_total',
    'Evaluations of a group that were skipped, as the one before took too long.',
  ],
  [
    'notification_errors_total',
    'notifications_errors_total',
    'Alerts that an Alertmanager did not take.',
  ],
  ['alertmanagers', 'notifications_alertmanagers_discovered', 'Alertmanagers that it sends to.'],
] as const;

/** `address` gives nothing while the ruler is not running. */
export function exposeRuleHealth(registry: Registry, address: () => Address | undefined): void {
  let fetching: Promise<{ text: string; groups?: RuleGroupHealth[] }> | undefined;
  // The metrics of one scrape share one fetch.
  const state = (): NonNullable<typeof fetching> => {
    fetching ??= fetchState(address()).finally(() => {
      fetching = undefined;
    });
    return fetching;
  };
  const registers = [registry];
  new Gauge({
    name: `${PREFIX}ruler_up`,
    help: '1 while the ruler answers.',
    registers,
    async collect() {
      this.set((await state()).groups ? 1 : 0);
    },
  });
  new Gauge({
    name: `${PREFIX}ruler_failing_rules`,
    help: 'Rules of the group whose last evaluation failed.',
    labelNames: ['file', 'rule_group'],
    registers,
    async collect() {
      const { groups = [] } = await state();
      this.reset();
      for (const { file, name, rules } of groups)
        this.set({ file, rule_group: name }, rules.filter(isFailing).length);
    },
  });
  for (const [name, theirs, help] of SUMS) {
    const pattern = new RegExp(`^prometheus_${theirs}(?:\\{.*\\})? (\\S+)$`, 'gm');
    async function collect(this: Counter | Gauge): Promise<void> {
      const { text } = await state();
      // A 0 for lack of an answer would look like a reset of a counter, or like no Alertmanager.
      this.remove();
      if (!text) return;
      this.inc([...text.matchAll(pattern)].reduce((sum, [, value]) => sum + Number(value), 0));
    }
    const options = { name: `${PREFIX}ruler_${name}`, help, registers, collect };
    if (name.endsWith('_total')) new Counter(options);
    else new Gauge(options);
  }
}

/** Without rules there is no ruler, and so nothing that could seem to be down. */
export function removeRulerMetrics(registry: Registry): void {
  for (const { name } of registry.getMetricsAsArray())
    if (name.startsWith(`${PREFIX}ruler_`)) registry.removeSingleMetric(name);
}

async function fetchState(
  address?: Address,
): Promise<{ text: string; groups?: RuleGroupHealth[] }> {
  if (!address) return { text: '' };
  const client = clientOf(address);
  const [text, data] = await Promise.all([
    metricsOf(address),
    rulesOf(client, filterOf(), SCRAPE_TIMEOUT_MS).catch(() => undefined),
  ]);
  client.close();
  return { text, groups: data?.groups };
}
