import { shownQueryReport } from '../http/disclosure.ts';
import { BadRequestError } from '../model/errors.ts';
import { formatMatcher, type Matcher } from '../model/matchers.ts';
import type {
  QueryReport,
  ReadCounts,
  ReplicaReport,
  SelectorReport,
} from '../model/query-report.ts';
import { parseSelector, selectorsIn } from '../model/selector.ts';
import type { Report } from '../read/report.ts';

/** Sums up the reads of a PromQL query, as far as its client may know of them. */
export function summarize(report: Report): QueryReport {
  const { caller, children, pushdown } = report;
  const all = [report, ...children];
  return shownQueryReport(report, {
    requestId: caller.requestId,
    durationMs: Math.round(performance.now() - report.startedMs),
    queuedMs: Math.round(report.queuedMs),
    reads: children.length,
    total: countsOf(children),
    selectors: bySelector(report),
    pushdown,
    sets: [...new Set(all.flatMap(({ sets }) => [...sets]))].sort(),
    replicas: byReplica(all),
  });
}

function countsOf(reads: readonly Report[]): ReadCounts {
  const sum = (field: keyof ReadCounts): number =>
    reads.reduce((total, { stats }) => total + stats[field], 0);
  return {
    series: sum('series'),
    samples: sum('samples'),
    samplesFilled: sum('samplesFilled'),
    seriesFromPeer: sum('seriesFromPeer'),
    bytes: sum('bytes'),
  };
}

function byReplica(reports: readonly Report[]): ReplicaReport[] {
  const replicas = new Map<string, ReplicaReport>();
  for (const { backend: name, bytes, error } of reports.flatMap(({ backends }) => backends)) {
    const before = replicas.get(name);
    replicas.set(name, {
      name,
      bytes: bytes + (before?.bytes ?? 0),
      error: before?.error ?? error,
    });
  }
  return [...replicas.values()].sort((a, b) => a.name.localeCompare(b.name));
}

/** The reader sends matchers and not text, so a read is found by its matchers. */
function bySelector({ promql, children }: Report): SelectorReport[] {
  const keyOf = (matchers: readonly Matcher[]): string => matchers.map(formatMatcher).sort().join();
  const readsByKey = new Map<string, Report[]>();
  for (const read of children.filter(({ queries }) => queries.length === 1)) {
    const key = keyOf(read.queries[0].matchers);
    readsByKey.set(key, [...(readsByKey.get(key) ?? []), read]);
  }
  try {
    return selectorsIn(promql?.expression ?? '').flatMap((selector) => {
      const reads = readsByKey.get(keyOf(parseSelector(selector)));
      if (!reads) return [];
      const ranges = reads.map(({ queries }) => queries[0].range);
      return {
        selector,
        startMs: Math.min(...ranges.map(({ startMs }) => startMs)),
        endMs: Math.max(...ranges.map(({ endMs }) => endMs)),
        ...countsOf(reads),
      };
    });
  } catch (error) {
    // The reader may take an expression that our parser does not, and its answer still stands.
    if (error instanceof BadRequestError) return [];
    throw error;
  }
}
