import { makeTarget } from '../../backend/client/target.ts';
import type { Config, GroupConfig, ReplicaConfig } from '../../config/types.ts';
import type { Telemetry } from '../../telemetry/metrics.ts';
import { DnsSource } from './dns.ts';
import { FileSource } from './file-sd.ts';
import { HttpSource } from './http-sd.ts';
import { podSources } from './kubernetes/pod-source.ts';
import type { Source } from './source.ts';

/**
 * A group's sources, in the order of the config. `earlier` are those from before a reload, whose
 * last good lists carry over. A new kind of discovery implements `Source` in a file of its own,
 * and is added here.
 */
export function sourcesOf(
  group: GroupConfig,
  config: Config,
  earlier: readonly Source[],
): Source[] {
  return [
    ...group.replicas.map((replica) =>
      replica.url.lookup === 'none'
        ? staticSource(group, replica)
        : new DnsSource(group, replica, config, earlier),
    ),
    ...group.files.map((pattern) => new FileSource(group, pattern, earlier)),
    ...(group.http_sd ?? []).map((sd) => new HttpSource(group, sd, config, earlier)),
    ...podSources(group, config, earlier),
  ];
}

/** One server, whose address is written in the config. */
export function staticSource(group: GroupConfig, replica: ReplicaConfig): Source {
  const target = makeTarget(replica.url.url, group, replica);
  return {
    name: target.name,
    targets: [target],
    error: undefined,
    isIncomplete: false,
    everyMs: Infinity,
    update: async () => {},
  };
}

/** A source is tried this often until it gives a list, and while a server of its group is down. */
const RETRY_MS = 1000;

/** Runs the look-ups of one group's sources, one at a time for each source. */
export class Lookups {
  readonly #group: string;
  readonly #telemetry: Telemetry;
  readonly #onDone: () => void;
  readonly #startedMs = new Map<Source, number>();
  readonly #running = new Map<Source, Promise<void>>();

  constructor(group: string, telemetry: Telemetry, onDone: () => void) {
    this.#group = group;
    this.#telemetry = telemetry;
    this.#onDone = onDone;
  }

  startIfDue(source: Source, isUrgent: boolean): void {
    if (source.everyMs === Infinity) return;
    const everyMs =
      source.targets && !isUrgent ? source.everyMs : Math.min(RETRY_MS, source.everyMs);
    // Slightly early, or a tick that comes just too soon would delay the look-up by a whole tick.
    if (performance.now() - (this.#startedMs.get(source) ?? -Infinity) > everyMs * 0.9)
      void this.start(source);
  }

  /** Follows a source that is told of changes. */
  watch(source: Source): void {
    let errorBefore: string | undefined;
    source.watch?.(() => {
      this.#report(source, errorBefore);
      errorBefore = source.error;
    });
  }

  /** Starts a look-up, or joins the one that is running. */
  start(source: Source): Promise<void> {
    if (source.watch) return source.update();
    const running = this.#running.get(source);
    if (running) return running;
    const errorBefore = source.error;
    this.#startedMs.set(source, performance.now());
    const lookup = source.update().then(() => {
      this.#running.delete(source);
      this.#report(source, errorBefore);
    });
    this.#running.set(source, lookup);
    return lookup;
  }

  #report(source: Source, errorBefore: string | undefined): void {
    const { log, metrics } = this.#telemetry;
    if (source.error) metrics.discoveryFailed(this.#group);
    if (source.error && source.error !== errorBefore) {
      const fields = { group: this.#group, source: source.name, error: source.error };
      log.warn(fields, 'look-up failed; keeping the last good list');
    }
    this.#onDone();
  }
}
