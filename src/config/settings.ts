import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, UsageError } from '../model/errors.ts';
import { CONFIG_ACCESS_KEYS, WEB_ACCESS_KEYS } from './access.ts';
import { parseAddress } from './address.ts';
import { isLabelName } from './backend-schema.ts';
import { parseFile, problemAt, type SourceFile } from './document.ts';
import { translateForeign } from './foreign/translate.ts';
import { readRuleFiles } from './rule-files.ts';
import { configSchema } from './schema.ts';
import { decodeText, whyUnreadable } from './text.ts';
import type { Config, RuleFile, WebConfig } from './types.ts';
import { webSchema } from './web-schema.ts';

const POLL_EVERY_MS = 500;

/** The flags that give settings, or the files that have them. */
export interface SettingsFlags {
  readonly configFile?: string;
  readonly webConfigFile?: string;
  readonly backends: readonly string[];
  readonly replicaLabels?: readonly string[];
}

/** The settings as text, which can be handed to a worker. */
export interface Sources extends Pick<SettingsFlags, 'backends' | 'replicaLabels'> {
  readonly config?: SourceFile;
  readonly web?: SourceFile;
  readonly ruleFiles?: readonly RuleFile[];
}

export interface Settings {
  readonly config: Config;
  readonly web: WebConfig;
  readonly ruleFiles?: readonly RuleFile[];
}

export function readSources(flags: SettingsFlags): Sources {
  const { configFile, webConfigFile, backends, replicaLabels } = flags;
  if ((configFile === undefined) === (backends.length === 0)) {
    throw new UsageError('give either --config.file=FILE, or --backend=URL once for each replica');
  }
  const read = (flag: string, path: string | undefined): SourceFile | undefined => {
    if (path === undefined) return undefined;
    try {
      return { path, text: decodeText(readFileSync(path), path) };
    } catch (error) {
      throw error instanceof UsageError
        ? error
        : new UsageError(`cannot read ${flag}=${path}: ${whyUnreadable(error)}`);
    }
  };
  return {
    config: read('--config.file', configFile),
    web: read('--web.config.file', webConfigFile),
    backends,
    replicaLabels,
  };
}

/** Adds the rule files that the config names. */
export function withRuleFiles(sources: Sources, { rules }: Config): Sources {
  if (!rules || !sources.config) return sources;
  return {
    ...sources,
    ruleFiles: readRuleFiles(rules.files, resolve(dirname(sources.config.path))),
  };
}

export function parseSettings(sources: Sources, env: NodeJS.ProcessEnv = process.env): Settings {
  const { config: file, web: webFile } = sources;
  const config = file ? parseConfig(file, env) : configOf(sources.backends);
  const web = webFile
    ? parseFile(webFile, webSchema(dirname(webFile.path)), env, WEB_ACCESS_KEYS)
    : webSchema('.').parse({});
  const replicaLabels = parseReplicaLabels(sources.replicaLabels ?? []);
  const flags = { hasFile: file !== undefined, replicaLabels };
  return { config: { ...config, flags }, web, ruleFiles: sources.ruleFiles };
}

function parseConfig(file: SourceFile, env: NodeJS.ProcessEnv): Config {
  try {
    return parseFile(file, configSchema(dirname(file.path)), env, CONFIG_ACCESS_KEYS);
  } catch (error) {
    throw translateForeign(file) ?? error;
  }
}

function parseReplicaLabels(typed: readonly string[]): string[] {
  const names = typed.flatMap((each) => each.split(',')).map((name) => name.trim());
  if (!names.every((name) => isLabelName(name) && !name.includes('=')))
    throw new UsageError(
      '--dedup.replica-label: expected the name of a label, such as ha, without a value; __name__ cannot be one',
    );
  return names;
}

/** Refuses a client whose user or certificate the web config could never authenticate. */
export function checkClients(
  { config, web }: Settings,
  file: SourceFile = { path: '--config.file', text: '' },
): void {
  const verifies = web.tls_server_config?.client_auth_type.includes('Verify');
  config.clients.forEach(({ basic_auth_user: user, certificate_name: certificate }, i) => {
    const refuse = (key: string, message: string): never => {
      throw problemAt(file, ['clients', i, key], `${message} in --web.config.file`);
    };
    if (user !== undefined && !Object.hasOwn(web.basic_auth_users, user))
      refuse('basic_auth_user', 'is not under basic_auth_users');
    if (certificate !== undefined && !verifies)
      refuse('certificate_name', 'needs a client_auth_type that verifies,');
  });
}

/** One group, with every default. */
export function configOf(backends: readonly string[]): Config {
  const replicas = backends.flatMap((each) => each.split(/, *(?=[\w+]+:\/\/|[\w.-]+:\d+(?:,|$))/));
  const bad = replicas.findIndex((each) => !parseAddress(each));
  if (bad >= 0)
    throw new UsageError(
      `--backend number ${bad + 1}: expected an address such as http://prometheus:9090`,
    );
  return configSchema('.').parse({ groups: [{ replicas }] });
}

/**
 * Calls back when the files' text has changed. Comparing text catches a ConfigMap's symlink swap
 * and network file systems alike, where watching for events does not. Returns a stop function.
 */
export function watchSources(
  flags: SettingsFlags,
  initial: Sources,
  onChange: () => void,
  latestConfig?: () => Config,
): () => void {
  // A pipe, such as /dev/stdin, gives its text only once.
  const isPipe = (path?: string): boolean =>
    path !== undefined && statSync(path, { throwIfNoEntry: false })?.isFile() === false;
  if ([flags.configFile, flags.webConfigFile].some(isPipe)) return () => {};
  let reported = JSON.stringify(initial);
  let seen = reported;
  const timer = setInterval(() => {
    const before = seen;
    seen = '';
    try {
      const sources = readSources(flags);
      seen = JSON.stringify(sources);
      // An error in the rule files must not hide a change of the config that cures it.
      if (latestConfig) seen = JSON.stringify(withRuleFiles(sources, latestConfig()));
    } catch (error) {
      seen += messageOf(error);
    }
    // Waits to see the same text twice, as half of a file that is being written may be valid.
    if (seen !== before || seen === reported) return;
    reported = seen;
    onChange();
  }, POLL_EVERY_MS).unref();
  return () => clearInterval(timer);
}
