// The files and flags that the ruler runs with.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Document, Scalar, stringify, visit } from 'yaml';
import type { RuleFile, RulesConfig } from '../config/types.ts';
import { formatDuration } from '../model/units.ts';

export const CONFIG_FILE = 'prometheus.yml';
const OWN_RULE_FILE = '.promweave.yml';
/** A read of this metric gets a series for each rule group that is failing. */
export const FAILING_GROUPS_METRIC = '__promweave_failing_rule_groups__';

/** The ruler's config without `remote_read`, and its rule files, by their relative paths. */
export type RulerFiles = Readonly<Record<string, string>>;

/** What the gateway tells the ruler's keeper. */
export type KeeperMessage =
  | { readonly kind: 'workers'; readonly ports: readonly number[]; readonly password: string }
  | { readonly kind: 'files'; readonly files: RulerFiles; readonly temporaryStorage?: string };

export function rulerFiles(
  { evaluation_interval, alerting }: RulesConfig,
  ruleFiles: readonly RuleFile[],
): RulerFiles {
  const rules = {
    ...Object.fromEntries(ruleFiles.map(({ name, text }) => [name, text])),
    [OWN_RULE_FILE]: stringify(ownRules(evaluation_interval)),
  };
  // It has no external labels, so two rulers send the same alerts and record the same series.
  const config = {
    global: { evaluation_interval: formatDuration(evaluation_interval) },
    rule_files: Object.keys(rules),
    alerting: alerting ?? {},
  };
  return { ...rules, [CONFIG_FILE]: withTypedScalars(config) };
}

function ownRules(intervalMs: number): object {
  const rule = {
    alert: 'PromweaveRuleGroupFailing',
    expr: FAILING_GROUPS_METRIC,
    // One failed evaluation, as when a worker is killed, harms no alert.
    for: formatDuration(Math.ceil(1.5 * intervalMs)),
    labels: { severity: 'critical' },
    annotations: {
      summary: 'The rule group {{ $labels.rule_group }} cannot be evaluated.',
      description:
        'Its alerts cannot fire, and those that are firing will expire in Alertmanager. ' +
        "The gateway's log and status page name the cause.",
    },
  };
  return { groups: [{ name: 'promweave', rules: [rule] }] };
}

/** Our config keeps every scalar as text. Prometheus takes an unquoted one for whatever type it needs. */
function withTypedScalars(config: object): string {
  const document = new Document(config, { schema: 'failsafe', aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, node) {
      const isPlain = /^(true|false|yes|no|on|off|\d+)$/i.test(String(node.value));
      node.type = isPlain ? Scalar.PLAIN : Scalar.QUOTE_DOUBLE;
    },
  });
  return document.toString({ lineWidth: 0, doubleQuotedAsJSON: true });
}

/** Each file is replaced at once, and the config last, as Prometheus may still be at the reload before. */
export function writeRulerFiles(
  folder: string,
  { [CONFIG_FILE]: config, ...ruleFiles }: RulerFiles,
  read?: { readonly url: string; readonly bearerToken: string },
): void {
  const remote_read = read && [
    {
      url: read.url,
      authorization: { credentials: read.bearerToken },
      read_recent: true,
      // The query's own timeout is to come first, as only that is an error.
      remote_timeout: '1y',
    },
  ];
  const all = { ...ruleFiles, [CONFIG_FILE]: config + (read ? stringify({ remote_read }) : '') };
  for (const [name, text] of Object.entries(all)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, '.next'), text, { mode: 0o600 });
    renameSync(join(folder, '.next'), join(folder, name));
  }
}
