// The `data` of GET /api/v1/coverage is a list of `SetCoverage`. Times are Unix seconds.

/** A stretch of time, merged over the targets that it concerns. */
export interface Stretch {
  readonly start: number;
  readonly end: number;
  /** How many distinct targets it concerns, each for all or part of it. */
  readonly targets: number;
  /** The `up` series of a few of them, as selectors that Explain takes. */
  readonly examples: readonly string[];
}

/** `away`: no scrape was recorded. `unreachable`: the scrapes were made, and failed. */
export type Cause = 'away' | 'unreachable';

/** A stretch without successful scrapes. Gaps of different causes are not merged, and may overlap. */
export interface Gap extends Stretch {
  readonly cause: Cause;
}

/** The targets that a replica has, and that a peer never had although it was running. */
export interface Drift {
  readonly targets: number;
  /** The `up` series of the first 100, as selectors. */
  readonly examples: readonly string[];
}

/** A metric, and a part of the range in which the replicas were found to differ in it. */
export interface MetricExample {
  readonly name: string;
  readonly start: number;
  readonly end: number;
}

export interface Metrics {
  readonly count: number;
  /** The first 100, by name. */
  readonly examples: readonly MetricExample[];
}

export interface ReplicaCoverage {
  /** The backend's name. A bound client gets `replica 1`, `replica 2` and so on. */
  readonly url: string;
  /** Its replica labels, such as `{"replica": "a"}`. */
  readonly labels: Readonly<Record<string, string>>;
  /** Why it could not be read in full. Its lists are then empty, and say nothing. */
  readonly error?: string;
  /** In order of their start. */
  readonly gaps: readonly Gap[];
  /** The successful scrapes that no readable peer has, which wiping it would lose. */
  readonly only: readonly Stretch[];
  /** How many distinct targets `only` concerns. */
  readonly onlyTargets: number;
  readonly drift: Drift;
  /** The metrics that no readable peer has, in all or part of the range. Unset if not compared. */
  readonly onlyMetrics?: Metrics;
  /** The metrics that it lacks and a peer has, in all or part of the range. Unset if not compared. */
  readonly missingMetrics?: Metrics;
  /**
   * Whether it has every successful scrape and every metric that the set has, so that its peers
   * could be wiped. Null is unknown: it could not be read, or it is not known to lack anything but
   * a peer could not be read or the metric names could not be compared.
   */
  readonly holdsEverything: boolean | null;
}

export interface SetCoverage {
  readonly set: string;
  /** The external labels that its replicas share. Unset if none has ever answered. */
  readonly labels?: Readonly<Record<string, string>>;
  /** The range that was judged: the request's, within the group's times and not past now. */
  readonly start: number;
  readonly end: number;
  /** How many targets the replicas have in that range. With 0, nothing was compared. */
  readonly targets: number;
  /** The earliest scrape that was read. It is before `start` if the data goes further back. */
  readonly firstScrape?: number;
  /** Set if the client's matchers may hide some of the set's targets. */
  readonly restricted?: true;
  /** In leader order, followed by the pods that are down and backends that have never answered. */
  readonly replicas: readonly ReplicaCoverage[];
  /** What no readable replica covers. The cause is `away` only where all were away. */
  readonly gaps: readonly Gap[];
  /** Set if no replica could be read in full. `gaps` is then empty, and says nothing. */
  readonly error?: string;
  /** Why the replicas' metric names could not be compared in full. */
  readonly metricsError?: string;
  /** Set if there were too many stretches to list: those up to this many seconds apart are joined. */
  readonly resolution?: number;
}

/** Whether `name` is the replica's URL, its host and port, or a replica label: `a` or `replica=a`. */
export function isNamed({ url, labels }: ReplicaCoverage, name: string): boolean {
  const bare = (text: string): string => text.replace(/^https?:\/\/|\/+$/g, '');
  return (
    bare(url) === bare(name) ||
    Object.entries(labels).some(([label, value]) =>
      [value, `${label}=${value}`, `${label}="${value}"`].includes(name),
    )
  );
}
