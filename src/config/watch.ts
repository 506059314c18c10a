import { statSync } from 'node:fs';
import { messageOf } from '../model/errors.ts';
import { readSources, type SettingsFlags, type Sources } from './settings.ts';

const LOOK_EVERY_MS = 500;

/**
 * Calls back when the files' text has changed. Comparing text catches a ConfigMap's symlink swap
 * and network file systems alike, where watching for events does not. Returns a stop function.
 */
export function watchSources(
  flags: SettingsFlags,
  initial: Sources,
  onChange: () => void,
): () => void {
  // A pipe, such as /dev/stdin, gives its text only once.
  const isPipe = (path?: string): boolean =>
    path !== undefined && statSync(path, { throwIfNoEntry: false })?.isFile() === false;
  if ([flags.configFile, flags.webConfigFile].some(isPipe)) return () => {};
  let reported = JSON.stringify(initial);
  let seen = reported;
  const timer = setInterval(() => {
    const before = seen;
    try {
      seen = JSON.stringify(readSources(flags));
    } catch (error) {
      seen = messageOf(error);
    }
    // Waits to see the same text twice, as half of a file that is being written may be valid.
    if (seen !== before || seen === reported) return;
    reported = seen;
    onChange();
  }, LOOK_EVERY_MS).unref();
  return () => clearInterval(timer);
}
