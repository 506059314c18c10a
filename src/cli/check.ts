import { Registry } from 'prom-client';
import { stringify } from 'yaml';
import { asBackendError, type BackendError } from '../backend/errors.ts';
import { needsCredentials, unnamedUsers } from '../config/access.ts';
import {
  checkClients,
  parseSettings,
  readSources,
  type Settings,
  type SettingsFlags,
  type Sources,
  withRuleFiles,
} from '../config/settings.ts';
import type { Config } from '../config/types.ts';
import type { Backend } from '../fleet/backend.ts';
import type { Group } from '../fleet/group.ts';
import { type ProbeResult, probe } from '../fleet/probe.ts';
import { tryQueryUrl } from '../fleet/warnings/query-url.ts';
import { findWarnings } from '../fleet/warnings/warnings.ts';
import { remoteReadAdvice } from '../http/snippet.ts';
import { plural } from '../model/format.ts';
import { formatSelector } from '../model/matchers.ts';
import { checkBinary } from '../promql/process/binary.ts';
import { Gateway } from '../read/gateway.ts';
import { checkRuleSyntax, checkRules } from '../rules/validate.ts';
import { createLogger } from '../telemetry/log.ts';
import { createMetrics } from '../telemetry/metrics.ts';
import { printable } from './terminal.ts';

const PROBE_TIMEOUT_MS = 10_000;

type Contact = ProbeResult | BackendError;

const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/altnames/, 'set tls_config.server_name to a name that the certificate has'],
  [/self.signed|unable to (verify|get)/, 'set tls_config.ca_file to the CA that signed it'],
  [
    /alert.*certificate|other side closed/,
    'if it wants a client certificate, see tls_config.cert_file',
  ],
  [/wrong version number/, 'it does not use TLS; begin its address with http://'],
  [
    /HTTP request to an HTTPS|HTTP\/1.1 protocol/,
    'if it uses TLS, begin its address with https://',
  ],
  [/^answered 40[45]/, 'check the path in its address, and read_path'],
];

function withAdvice(message: string): string {
  const advice = ADVICE.find(([symptom]) => symptom.test(message))?.[1];
  return advice ? `${message.trim()}; ${advice}` : message;
}

function print(line = ''): void {
  process.stdout.write(`${printable(line)}\n`);
}

/** Gives the exit code: 1 if anything cannot be read, whatever the warnings. */
export async function check(
  flags: SettingsFlags,
  offline: boolean,
  prometheus?: string,
): Promise<number> {
  const sources = readSources(flags);
  const settings = parseSettings(sources);
  if (sources.web) checkClients(settings, sources.config);
  const { groups } = settings.config;
  const aboutRules = await checkRuleFiles(sources, settings.config, prometheus);
  print(
    `${flags.configFile ?? 'The list of backends'} is valid: ${plural(groups.length, 'group')}.`,
  );
  if (aboutRules) print(aboutRules);
  if (!offline) {
    describeClients(settings);
    return contactAll(settings.config);
  }
  for (const { name, replicas, files, http_sd, kubernetes } of groups) {
    const entries = [
      plural(replicas.length, 'address', 'addresses'),
      plural(files.length, 'file pattern'),
      http_sd && plural(http_sd.length, 'http_sd endpoint'),
      kubernetes && `pods in ${kubernetes.namespaces.join(' and ') || 'all namespaces'}`,
    ];
    print(`  ${name}: ${entries.filter(Boolean).join(', ')}`);
  }
  describeClients(settings);
  return 0;
}

/** Throws for a mistake in them, and otherwise says what has been checked. */
async function checkRuleFiles(
  sources: Sources,
  config: Config,
  prometheus: string | undefined,
): Promise<string | undefined> {
  if (!config.rules?.files.length) return undefined;
  const { ruleFiles = [] } = withRuleFiles(sources, config);
  const count = plural(ruleFiles.length, 'rule file');
  if (prometheus === undefined) {
    checkRuleSyntax(ruleFiles);
    return `${count}, with no mistake of syntax. Add --query.prometheus to check types and templates too.`;
  }
  const binary = await checkBinary(prometheus);
  await checkRules(binary, config.rules, config.query, ruleFiles);
  return `${count}, which Prometheus ${binary.version} accepts.`;
}

/** Prints who may read what. */
function describeClients(settings: Settings): void {
  print();
  for (const { name, groups, matchers } of settings.config.clients) {
    const series = matchers.length > 0 ? formatSelector(matchers) : 'every series';
    const where = groups
      ? `${groups.length > 1 ? 'groups' : 'group'} ${groups.join(', ')}`
      : 'every group';
    print(`client ${name} reads ${groups?.length === 0 ? 'nothing' : `${series} in ${where}`}`);
  }
  for (const user of unnamedUsers(settings))
    print(`user ${user}, whom no client names, reads every series in every group`);
  if (!needsCredentials(settings))
    print('no clients or users are set: whoever can connect reads every series in every group');
}

async function contactAll(config: Config): Promise<number> {
  const log = createLogger('error');
  const gateway = new Gateway(config, {
    log,
    metrics: createMetrics(new Registry()),
    memoryFor: () => Infinity,
  });
  const { fleet } = gateway;
  // The gateway's own timers do not keep a process alive.
  const alive = setInterval(() => {}, PROBE_TIMEOUT_MS);
  const trying =
    config.query_url && tryQueryUrl(config.query_url, config.forward_headers, PROBE_TIMEOUT_MS);
  await Promise.all(fleet.groups.map((group) => group.settle()));
  const contacts = new Map(
    await Promise.all(
      fleet.backends.map(async (backend) => [backend, await contact(backend)] as const),
    ),
  );

  const errors = fleet.groups.flatMap((group) => describeGroup(group, contacts));
  const queryUrl = await trying;
  if (queryUrl) {
    print();
    print(`query_url ${queryUrl.name}  ${queryUrl.error ? 'FAILED' : 'answers'}`);
    if (queryUrl.error) errors.push(`query_url ${queryUrl.name}: ${withAdvice(queryUrl.error)}`);
    else fleet.queryUrl = queryUrl;
  }
  const warnings = findWarnings(fleet);
  adviseLabels(fleet.groups);
  gateway.close();
  clearInterval(alive);
  print();
  for (const line of remoteReadAdvice('http://GATEWAY:9201').split('\n')) print(line);
  print();
  for (const { text } of warnings) print(`warning: ${text}`);
  for (const error of errors) print(`error: ${error}`);
  print(`${plural(errors.length, 'error')}, ${plural(warnings.length, 'warning')}.`);
  return errors.length > 0 ? 1 : 0;
}

/** The external labels that all of a group's sets have. Unknown while a set is missing. */
function sharedLabels(group: Group): [name: string, value: string][] | undefined {
  const { sets, unidentified } = group.topology();
  if (sets.length === 0 || unidentified.some(({ missing }) => missing)) return undefined;
  return [...sets[0].labels].filter(([name, value]) =>
    sets.every(({ labels }) => labels.get(name) === value),
  );
}

/** Prints the `labels` with which a gateway can pass over a group that has never answered. */
function adviseLabels(groups: readonly Group[]): void {
  const shared = groups.map(sharedLabels);
  const isInAll = ([name, value]: [string, string]): boolean =>
    shared.every((labels) => labels?.some((each) => each[0] === name && each[1] === value));
  const entries = groups.flatMap(({ config: { name, optional, labels: configured } }, i) => {
    const labels = shared[i]?.filter((label) => !isInAll(label)) ?? [];
    if (optional || configured || labels.length === 0) return [];
    return [{ name, labels: Object.fromEntries(labels) }];
  });
  const unknown = groups
    .map(({ config }) => config)
    .filter(({ optional, labels }, i) => !shared[i] && !optional && !labels);
  if (groups.length === 1 || entries.length + unknown.length === 0) return;
  print();
  print('If the gateway starts while a group is down, even reads of other groups fail.');
  if (entries.length > 0) {
    print('To prevent that, add these labels to the groups:');
    for (const line of stringify({ groups: entries }).trimEnd().split('\n')) print(`  ${line}`);
  }
  for (const { name } of unknown)
    print(
      `Group ${name} needs labels to prevent that. Run this again when it answers, to see which.`,
    );
}

async function contact(backend: Backend): Promise<Contact> {
  await backend.refreshing;
  if (!backend.identity || backend.down)
    return asBackendError(new Error(backend.health.lastError?.message));
  const found = await probe(backend, PROBE_TIMEOUT_MS).catch(asBackendError);
  if (found instanceof Error) backend.health.unreached(found);
  return found;
}

/** Prints the group, and gives its errors. */
function describeGroup(group: Group, contacts: ReadonlyMap<Backend, Contact>): string[] {
  const { name, optional } = group.config;
  const { sets, unidentified } = group.topology();
  const errors = group.sources.flatMap((source) =>
    source.error ? [`${source.name}: ${source.error}`] : [],
  );
  const describe = (backend: Backend): void => {
    const found = contacts.get(backend);
    if (!found || found instanceof Error) {
      print(`    ${backend.name}  FAILED`);
      errors.push(
        `${backend.name}: ${found ? withAdvice(found.message) : 'appeared during the check'}`,
      );
      return;
    }
    const { kind, version } = backend.identity ?? {};
    const software = version
      ? `${kind === 'gateway' ? 'promweave' : 'version'} ${version}`
      : 'version unknown';
    const type = found.responseType === 'streamed' ? 'STREAMED_XOR_CHUNKS' : 'SAMPLES';
    print(
      `    ${[backend.name, backend.podAddress, backend.labelsKey, software, type, `${Math.ceil(found.latencyMs)} ms`].filter(Boolean).join('  ')}`,
    );
  };

  print();
  print(`group ${name}${optional ? ' (optional)' : ''}`);
  for (const set of sets) {
    const replicas = [...set.members, ...set.absent];
    print(`  set ${set.name}: ${plural(replicas.length, 'replica')}`);
    replicas.forEach(describe);
  }
  for (const { name: set, backends, missing } of unidentified) {
    if (set) print(`  set ${set}: ${plural(backends.length, 'replica')}`);
    else if (backends.length > 0) print('  in no set, as their labels are unknown');
    backends.forEach(describe);
    if (missing) errors.push(`${set ? `set ${set}` : `group ${name}`}: ${missing}`);
  }
  return errors;
}
