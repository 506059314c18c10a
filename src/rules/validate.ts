// Finds the mistakes in rule files before the ruler gets them.
import { spawn } from 'node:child_process';
import { accessSync, constants, mkdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { z } from 'zod';
import { parseFile } from '../config/document.ts';
import { whyUnreadable } from '../config/text.ts';
import type { Config, RuleFile, RulesConfig } from '../config/types.ts';
import { addProblem, duration, list, map, name, scalar, section, text } from '../config/values.ts';
import { UsageError } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import { checkSyntax } from '../model/selector.ts';
import { absoluteCommand, type Binary, checkFlags } from '../promql/process/binary.ts';
import { makeFolder, parseEntry, removeFolder } from '../promql/process/supervised.ts';
import { CONFIG_FILE, rulerFiles, writeRulerFiles } from './ruler-config.ts';

const TRIAL_TIMEOUT_MS = 60_000;
const SHOWN_ERROR_LENGTH = 2000;

/** Throws unless this binary can evaluate these rules safely. Prometheus itself judges the files. */
export async function checkRules(
  binary: Binary,
  rules: RulesConfig,
  { extra_flags }: Config['query'],
  files: readonly RuleFile[],
): Promise<void> {
  if (binary.major < 3) {
    throw new UsageError(
      `rules need Prometheus 3.0 or later, and ${binary.command} is ${binary.version}, which takes a failed read for an empty one and would resolve alerts\n` +
        'get Prometheus 3 from https://prometheus.io/download/, and name it in --query.prometheus',
    );
  }
  await checkFlags(binary, rules.extra_flags, 'rules.extra_flags');
  const folder = makeFolder('rule-check');
  try {
    // The trial may get to evaluate a rule, on no data, so it must send no alert.
    const { alert_relabel_configs: relabelings } = rules.alerting ?? {};
    const alert_relabel_configs = [{ action: 'drop', source_labels: ['alertname'] }, relabelings];
    const alerting = {
      ...rules.alerting,
      alert_relabel_configs: alert_relabel_configs.flat().filter(Boolean),
    };
    writeRulerFiles(folder, rulerFiles({ ...rules, alerting }, files));
    const error = await tryToStart(binary, folder, [...extra_flags, ...rules.extra_flags]);
    if (error !== undefined) throw new UsageError(inUsersTerms(error, files));
  } finally {
    removeFolder(folder);
  }
}

export function checkStorage({ storage_path }: RulesConfig): void {
  if (!storage_path) return;
  try {
    mkdirSync(storage_path, { recursive: true });
    accessSync(storage_path, constants.W_OK);
  } catch (error) {
    throw new UsageError(
      `rules.storage_path: cannot write to ${storage_path}: ${whyUnreadable(error)}`,
    );
  }
}

/** Gives Prometheus's errors, or nothing if it has loaded the files. */
async function tryToStart(
  { command }: Binary,
  cwd: string,
  flags: readonly string[],
): Promise<string | undefined> {
  const own = [`--config.file=${CONFIG_FILE}`, '--web.listen-address=127.0.0.1:0'];
  const child = spawn(
    absoluteCommand(command),
    [...own, '--storage.tsdb.path=.data', '--log.format=json', ...flags],
    { cwd, stdio: ['ignore', 'ignore', 'pipe'], timeout: TRIAL_TIMEOUT_MS, killSignal: 'SIGKILL' },
  );
  const errors: string[] = [];
  child.once('error', (error) => errors.push(error.message));
  const closed = new Promise((resolve) => child.once('close', resolve));
  try {
    for await (const line of createInterface({ input: child.stderr })) {
      const entry = parseEntry(line);
      if (String(entry?.msg).startsWith('Server is ready')) return undefined;
      if (!entry || /^error$/i.test(String(entry.level))) errors.push(String(entry?.err ?? line));
    }
    return errors[0] ?? 'Prometheus did not start with these rules';
  } finally {
    child.kill('SIGKILL');
    child.stderr.destroy();
    await closed;
  }
}

/** Prometheus names its own copy of a file, and writes `a.yml: 5:11:` or `a.yml: yaml: line 5:`. */
function inUsersTerms(error: string, files: readonly RuleFile[]): string {
  const file = files
    .filter((each) => error.includes(`${each.name}: `))
    .reduce<RuleFile | undefined>(
      (a, b) => (a && a.name.length > b.name.length ? a : b),
      undefined,
    );
  if (!file) return aboutConfig(error);
  const rest = error.slice(error.indexOf(`${file.name}: `) + file.name.length + 2);
  const [placed, line = '1'] = /^(?:yaml:(?: unmarshal errors:)?\s+line )?(\d+):(?:\d+:)? /.exec(
    rest,
  ) ?? [''];
  const cause = rest.slice(placed.length).replaceAll(`${file.name}: `, `${file.path}:`);
  return `${file.path}:${lineOf(line, rest, file)}: ${shorten(cause, SHOWN_ERROR_LENGTH)}`;
}

/** What Prometheus quotes of the alerting block may be a secret, or a URL with a password. */
function aboutConfig(error: string): string {
  const [start = ''] = /^.*YAML file [^:]*: (?:yaml: unmarshal errors:\s*)?/s.exec(error) ?? [];
  const cause = error
    .slice(start.length)
    .replace(/`[^`]*`|line \d+: | in type \S+/g, '')
    .replace(/".*"/s, (quoted) => (quoted.includes('@') ? 'a URL with credentials' : quoted))
    .replace(/\s+/g, ' ');
  return `${start ? 'rules.alerting' : 'rules'}: ${shorten(cause, SHOWN_ERROR_LENGTH)}`;
}

/** Prometheus gives no line for some mistakes, such as a bad template, but names the rule. */
function lineOf(given: string, error: string, { text }: RuleFile): number {
  const [, rule] = /rule \d+, "([^"]+)"/.exec(error) ?? [];
  if (Number(given) > 1 || !rule) return Math.max(1, Number(given));
  const isRule = (line: string): boolean => /\b(alert|record)"?:/.test(line) && line.includes(rule);
  return Math.max(1, text.split('\n').findIndex(isRule) + 1);
}

const pairs = map(Boolean, 'a name', text).optional();
const ruleSchema = section({
  alert: name.optional(),
  record: name.optional(),
  expr: scalar({ expected: 'a PromQL expression', read: checkSyntax }),
  for: duration.optional(),
  keep_firing_for: duration.optional(),
  labels: pairs,
  annotations: pairs,
}).superRefine(({ alert, record, ...rest }, context) => {
  if (!alert === !record) addProblem(context, 'a rule needs either alert or record');
  for (const key of ['for', 'keep_firing_for', 'annotations'] as const)
    if (record && rest[key]) addProblem(context, 'is only for alerts', key);
});
const groupSchema = section({
  name,
  interval: duration.optional(),
  query_offset: duration.optional(),
  limit: text.optional(),
  labels: pairs,
  rules: list(ruleSchema).optional(),
});
const fileSchema: z.ZodType = section({ groups: list(groupSchema).default([]) }).superRefine(
  ({ groups }, context) => {
    for (const [i, group] of groups.entries())
      if (groups.findIndex((other) => other.name === group.name) < i)
        addProblem(context, 'another group of this file has this name', 'groups', i, 'name');
  },
);

/** For `check` without a binary. It finds mistakes of form and syntax, but not of types or templates. */
export function checkRuleSyntax(files: readonly RuleFile[]): void {
  for (const file of files) parseFile(file, fileSchema);
}
