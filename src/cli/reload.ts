import {
  checkClients,
  parseSettings,
  readSources,
  type Settings,
  type SettingsFlags,
  type Sources,
} from '../config/settings.ts';
import { watchSources } from '../config/watch.ts';
import { listenerKind } from '../http/tls.ts';
import { messageOf, UsageError } from '../model/errors.ts';
import type { Logger } from '../model/telemetry.ts';

export interface Loaded {
  readonly sources: Sources;
  readonly settings: Settings;
}

export function load(flags: SettingsFlags): Loaded {
  const sources = readSources(flags);
  const settings = parseSettings(sources);
  checkClients(settings);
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
  const reload = (): void => {
    try {
      const loaded = load(flags);
      if (kindOf(loaded) !== kindOf(first))
        throw new UsageError('turning TLS or client certificates on or off needs a restart');
      apply(loaded);
      log.info({}, 'configuration reloaded');
    } catch (error) {
      log.error({ error: messageOf(error) }, 'reload failed; the configuration in force stays');
      apply(undefined);
    }
  };
  process.on('SIGHUP', reload);
  watchSources(flags, first.sources, reload);
}
