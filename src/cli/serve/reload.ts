import { droppedCheck } from '../../config/access.ts';
import {
  checkClients,
  parseSettings,
  readSources,
  type Settings,
  type SettingsFlags,
  type Sources,
} from '../../config/settings.ts';
import { UnreadableFileError } from '../../config/text.ts';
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

/** Reloads on SIGHUP and when a file changes. After a failed reload, `apply` gets `undefined`. */
export function reloadOnChange(
  flags: SettingsFlags,
  first: Loaded,
  log: Logger,
  apply: (loaded: Loaded | undefined) => void,
): void {
  const kindOf = ({ settings }: Loaded): string => listenerKind(settings.web.tls_server_config);
  let inForce = first;
  let retry: NodeJS.Timeout | undefined;
  const reload = (lastLogged?: string): void => {
    clearTimeout(retry);
    try {
      const loaded = load(flags);
      if (kindOf(loaded) !== kindOf(first))
        throw new UsageError('turning TLS or client certificates on or off needs a restart');
      const dropped = droppedCheck(inForce.settings, loaded.settings);
      if (dropped) throw new UsageError(`${dropped}; if that is meant, it takes a restart`);
      apply(loaded);
      inForce = loaded;
      log.info({}, 'configuration reloaded');
    } catch (cause) {
      const error = messageOf(cause);
      // Kubernetes may mount a Secret a moment after the config file that names it.
      if (cause instanceof UnreadableFileError) retry = setTimeout(reload, RETRY_MS, error).unref();
      // A retry that fails in the same way is not logged or counted again.
      if (error === lastLogged) return;
      log.error({ error }, 'reload failed; the configuration in force stays');
      apply(undefined);
    }
  };
  process.on('SIGHUP', () => reload());
  watchSources(flags, first.sources, reload);
}
