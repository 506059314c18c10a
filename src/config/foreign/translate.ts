import { dirname } from 'node:path';
import { parse, stringify } from 'yaml';
import { messageOf } from '../../model/errors.ts';
import { MAX_ALIASES, parseFile, type SourceFile } from '../document.ts';
import { configSchema } from '../schema.ts';
import { ForeignConfigError } from '../text.ts';
import { Draft, type Keys, PLACEHOLDER } from './draft.ts';
import { fromPromxy } from './promxy.ts';
import { fromRemoteRead } from './remote-read.ts';
import { isMapping, Section } from './section.ts';

const DISCOVERY_KEY = /^(static|\w+_sd)_configs$/;
const COMMENT_LINE = /(.{1,96}|\S+)(?: +|$)/g;

/** What to do about a key that has no equivalent, by its path. */
const HINTS: readonly (readonly [RegExp, string])[] = [
  [/_sd_configs$/, 'use a dns+ address, as of a headless Service, or files or http_sd'],
  [/metrics_relabel_configs$/, 'to drop a replica label, list it in dedup.replica_labels'],
  [/\.(anti_affinity\w*|prefer_max)$/, "holes are found by each series' own scrape interval"],
  [/\.(required_matchers|label_filter)$/, 'servers are pruned by their labels and time range'],
  [/\.inject_matchers$/, 'see matchers under clients'],
  [/\]\.timeout$/, "a group's timeout bounds a whole read, not the wait for its headers"],
  [/\.refresh_interval$/, 'see discovery.refresh_interval'],
  [/\.(sigv4|azuread|google_iam)$/, 'put a proxy that signs in before the server'],
  [
    /^(rule_files|alerting|remote_write)$/,
    'that is for a Prometheus that reads through the gateway',
  ],
];

/** Translates a `remote_read` block or a promxy file. Unset if the file is neither. */
export function translateForeign({ path, text }: SourceFile): ForeignConfigError | undefined {
  const root = rootOf(text);
  if (root.keys.includes('groups')) return undefined;
  const draft = new Draft(dirname(path));
  const promxy = root.keys.includes('promxy') ? root.section('promxy') : root;
  const serverGroups = promxy.sections('server_groups');
  const isPromxy = serverGroups.some(({ keys }) => keys.some((key) => DISCOVERY_KEY.test(key)));
  const entries = isPromxy ? [] : root.sections('remote_read');
  if (!isPromxy && !entries.some(({ keys }) => keys.includes('url'))) return undefined;

  const keys = isPromxy ? fromPromxy(serverGroups, draft) : fromRemoteRead(entries, draft);
  const body = stringify(pruned(keys), { lineWidth: 0, aliasDuplicateObjects: false });
  // The rest of a prometheus.yml stays with that Prometheus.
  const leftOver = (isPromxy ? [root] : entries).flatMap((section) => section.leftOver());
  const notes = [...draft.notes, ...leftOver.map(noEquivalent), ...problemsIn(body)];
  const variables = draft.variables.join(', ');
  if (variables)
    notes.unshift(
      `Secrets, and values that may be, are not copied. Set ${variables} in the environment.`,
    );
  const kind = isPromxy ? 'a promxy configuration' : "Prometheus's remote_read settings";
  return new ForeignConfigError(
    `${path} holds ${kind}; to save the equivalent, run: promweave check --config.file=${path} > new.yml`,
    [...new Set(notes)].map(asComment).join('') + body,
  );
}

/** Puts a pasted list, or a lone entry, under the key that it was copied from. */
function rootOf(text: string): Section {
  let value: unknown;
  try {
    value = parse(text, {
      schema: 'failsafe',
      customTags: ['null'],
      merge: true,
      maxAliasCount: MAX_ALIASES,
      logLevel: 'error',
    });
  } catch {
    // The syntax error has been found, with its line, by the time that this is tried.
  }
  const [first] = [value].flat();
  const keys = isMapping(first) ? Object.keys(first) : [];
  if (keys.includes('url')) return new Section({ remote_read: value });
  if (keys.some((key) => DISCOVERY_KEY.test(key)) && !keys.includes('job_name'))
    return new Section({ server_groups: value });
  return new Section(value);
}

/** Leaves out what is unset or empty, and writes a replica with no settings as its URL. */
function pruned(value: unknown, key?: string): unknown {
  if (typeof value === 'string') return literal(value) || undefined;
  if (Array.isArray(value))
    return value.length > 0 ? value.map((item) => pruned(item, key)) : undefined;
  if (!isMapping(value)) return value;
  const entries = Object.entries(value)
    .map(([name, each]) => [name, pruned(each, name)])
    .filter(([, each]) => each !== undefined);
  const kept: Keys = Object.fromEntries(entries);
  if ((key === 'replicas' || key === 'http_sd') && entries.length === 1) return kept.url;
  return entries.length > 0 ? kept : undefined;
}

/** The other programs do not expand `${NAME}`, so only the placeholders for secrets stay references. */
function literal(text: string): string {
  return text.replace(/\$\{[A-Za-z_]\w*(:-[^}\n]*)?\}/g, (reference, fallback) =>
    fallback === `:-${PLACEHOLDER}` ? reference : `$${reference}`,
  );
}

function noEquivalent(path: string): string {
  const hint = HINTS.find(([pattern]) => pattern.test(path))?.[1];
  return `No equivalent: ${path}${hint ? `; ${hint}` : ''}.`;
}

/** What would keep the new file from loading here, such as a secret's file that is elsewhere. */
function problemsIn(text: string): string[] {
  try {
    parseFile({ path: 'new', text }, configSchema('.'), {});
    return [];
  } catch (error) {
    return messageOf(error)
      .replace(/^new:\d+/gm, 'Still to fix')
      .split('\n');
  }
}

function asComment(note: string): string {
  const lines = [...note.replace(/[\s\p{Cc}]+/gu, ' ').matchAll(COMMENT_LINE)];
  return lines.map(([, line], i) => `# ${i === 0 ? '-' : ' '} ${line}\n`).join('');
}
