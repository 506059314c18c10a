import type { Registry } from 'prom-client';
import { droppedCheck } from '../../config/access.ts';
import {
  checkClients,
  parseSettings,
  readSources,
  type Settings,
  type SettingsFlags,
  type Sources,
  watchSources,
  withRuleFiles,
} from '../../config/settings.ts';
import { UnreadableFileError } from '../../config/text.ts';
import type { Config } from '../../config/types.ts';
import { listenerKind } from '../../http/access/tls.ts';
import type { ReloadFailure } from '../../http/context.ts';
import type { ListenAddress } from '../../http/server.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import type { Address } from '../../promql/process/supervised.ts';
import type { ReaderAddress } from '../../promql/reader/reader.ts';
import type { Logger, LogLevel } from '../../telemetry/log.ts';

const RETRY_MS = 2000;
const NO_RULE_FILES =
  'rules.files matches no file any more; to run without rules, leave an empty file or change rules.files';

export interface Loaded {
  readonly sources: Sources;
  readonly settings: Settings;
}

type Flags = Pick<ServeFlags, keyof SettingsFlags | 'prometheus'>;

export function load(flags: Flags, onParsed?: (config: Config) => void): Loaded {
  const read = readSources(flags);
  const parsed = parseSettings(read);
  checkClients(parsed, read.config);
  onParsed?.(parsed.config);
  const sources = withRuleFiles(read, parsed.config);
  const settings = { ...parsed, ruleFiles: sources.ruleFiles };
  if (flags.prometheus === undefined && settings.config.rules?.files.length)
    throw new UsageError(
      'rules are evaluated by a Prometheus 3 binary; name one with --query.prometheus',
    );
  if (flags.prometheus !== undefined && settings.config.query_url)
    throw new UsageError('--query.prometheus and query_url both say where PromQL goes; keep one');
  return { sources, settings };
}

/** That happens while a folder is being replaced. Dropping the rules would let their alerts expire. */
function hasLostRuleFiles(before: Settings, after: Settings): boolean {
  const patternsOf = ({ config }: Settings): string => String(config.rules?.files);
  const isLost = Boolean(before.ruleFiles?.length) && after.ruleFiles?.length === 0;
  return isLost && patternsOf(before) === patternsOf(after);
}

export interface Reloadable {
  /** It may throw, and the configuration in force then stays. */
  reload(loaded: Loaded): void | Promise<void>;
  reloadFailed(failure: ReloadFailure): void;
}

/** Reloads now, and gives the error if that fails. */
export type Reload = () => Promise<string | undefined>;

/** Reloads on SIGHUP, when a file changes, and when the returned function is called. */
export function reloadOnChange(
  flags: Flags,
  first: Loaded,
  log: Logger,
  target: Reloadable,
): Reload {
  const kindOf = ({ settings }: Loaded): string => listenerKind(settings.web.tls_server_config);
  let inForce = first;
  /** Its rule files are watched even if they are refused, so that their repair is noticed. */
  let lastParsed = first.settings.config;
  let retry: NodeJS.Timeout | undefined;
  let latest: Promise<string | undefined> = Promise.resolve(undefined);
  const reload = (lastLogged?: string): Promise<string | undefined> => {
    latest = latest.then(() => reloadNow(lastLogged));
    return latest;
  };
  const reloadNow = async (lastLogged?: string): Promise<string | undefined> => {
    clearTimeout(retry);
    try {
      const loaded = load(flags, (config) => {
        lastParsed = config;
      });
      if (kindOf(loaded) !== kindOf(first))
        throw new UsageError('turning TLS or client certificates on or off needs a restart');
      const dropped = droppedCheck(inForce.settings, loaded.settings);
      if (dropped) throw new UsageError(`${dropped}; if that is meant, it takes a restart`);
      if (hasLostRuleFiles(inForce.settings, loaded.settings))
        throw new UnreadableFileError(NO_RULE_FILES);
      await target.reload(loaded);
      inForce = loaded;
      log.info({}, 'configuration reloaded');
      return undefined;
    } catch (cause) {
      const error = messageOf(cause);
      // Kubernetes may mount a Secret a moment after the config file that names it.
      if (cause instanceof UnreadableFileError) retry = setTimeout(reload, RETRY_MS, error).unref();
      // A retry that fails in the same way is not logged or counted again.
      if (error === lastLogged) return error;
      log.error({ error }, 'reload failed; the configuration in force stays');
      target.reloadFailed({ error, atMs: Date.now() });
      return error;
    }
  };
  process.on('SIGHUP', () => reload());
  watchSources(flags, first.sources, reload, () => lastParsed);
  return () => reload();
}

export interface ServeFlags extends SettingsFlags {
  readonly listenAddress: ListenAddress;
  readonly routePrefix: string;
  readonly corsOrigin?: string;
  readonly logLevel: LogLevel;
  readonly workers: number;
  readonly enableLifecycle: boolean;
  /** The binary to run as the reader. */
  readonly prometheus?: string;
  readonly pushesDown?: boolean;
  readonly externalUrl?: string;
}

/** Runs the gateway, in this process or in workers. */
export interface Runner extends Reloadable {
  /** For metrics of what runs only once, however many workers there are. */
  readonly registry: Registry;
  /** Starts listening, and returns the URL. */
  start(): Promise<string>;
  /** Tells where the reader is, or that there is none now. */
  readerMoved(address: ReaderAddress | undefined): void;
  rulerMoved(address: Address): void;
  /** Is given the loopback ports that serve the ruler's reads, each time that they change. */
  onRulerPorts?: (ports: readonly number[]) => void;
  shutDown(withDelay: boolean): Promise<void>;
}
