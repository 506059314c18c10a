import {
  checkClients,
  parseSettings,
  readSources,
  type Settings,
  type SettingsFlags,
  type Sources,
} from '../../config/settings.ts';
import { watchSources } from '../../config/watch.ts';
import { listenerKind } from '../../http/access/tls.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import type { Logger } from '../../telemetry/log.ts';

const RETRY_MS = 2000;

export interface Loaded {
  readonly sources: Sources;
  readonly settings: Settings;
}

export function load(flags: SettingsFlags): Loaded {
  const sources = readSources(flags);
  const settings = parseSettings(sources);
  checkClients(settings, sources.config);
  return { sources, settings };
}

/** Loads again on SIGHUP and when a file changes. `apply` gets nothing where that failed. */
export function reloadOnChange(
  flags: SettingsFlags,
  first: Loaded,
  log: Logger,
  apply: (loaded: Loaded | undefined) => void,
): void {
  const kindOf = ({ settings }: Loaded): string => listenerKind(settings.web.tls_server_config);
  let retry: NodeJS.Timeout | undefined;
  const reload = (reported?: string): void => {
    clearTimeout(retry);
    try {
      const loaded = load(flags);
      if (kindOf(loaded) !== kindOf(first))
        throw new UsageError('turning TLS or client certificates on or off needs a restart');
      apply(loaded);
      log.info({}, 'configuration reloaded');
    } catch (cause) {
      const error = messageOf(cause);
      // A Secret that the file names may be mounted a moment after the file itself.
      if (error.includes(': cannot read ')) retry = setTimeout(reload, RETRY_MS, error).unref();
      if (error === reported) return;
      log.error({ error }, 'reload failed; the configuration in force stays');
      apply(undefined);
    }
  };
  process.on('SIGHUP', () => reload());
  watchSources(flags, first.sources, reload);
}
