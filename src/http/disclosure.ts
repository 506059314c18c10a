// What a client is told of a read's troubles. A client that is bound to groups or matchers may be
// one tenant of many, so it learns no names, addresses or errors of backends. It gets the request
// id, under which the operator finds all that in the log.
import { GatewayError, LimitError } from '../model/errors.ts';
import { shorten } from '../model/format.ts';
import type { QueryReport } from '../model/query-report.ts';
import type { SetCoverage } from '../read/coverage/answer.ts';
import { RefusedError } from '../read/fanout/failover.ts';
import type { Report } from '../read/report.ts';

const NAMED_REPLICAS = 10;
const SHOWN_CAUSE_LENGTH = 300;
const GAPS_REMAIN = 'so anything that only it has is missing from this answer';

const REFUSALS = {
  pattern: 'a backend refuses the query: error parsing regexp',
  size: 'a backend refuses the query: exceeded sample limit',
};

function plain({ caller }: Report, text: string): string {
  return `${text}; the gateway's log has the cause, under the request id ${caller.requestId}`;
}

/** The value of the partial header. Unset if the answer is complete so far. */
export function partialGroups({ caller, missing }: Report): string | undefined {
  if (missing.size === 0) return undefined;
  if (caller.isBound) return 'true';
  return Array.from(missing.keys(), (group) => encodeURIComponent(group)).join(',');
}

export function shownWarnings(report: Report): string[] {
  const all = [...report.warnings, ...report.missing.values()];
  if (!report.caller.isBound || all.length === 0) return all;
  return [
    plain(report, report.missing.size > 0 ? 'the answer is partial' : 'the answer may be partial'),
  ];
}

/** Names the replicas that were left out of a read, or of the reads of a PromQL query. */
export function shownInfos(report: Report): string[] {
  // Of a query's reads, the first has the failure itself as its cause.
  const reads = [report, ...report.children].reverse();
  const leftOut = [...new Map(reads.flatMap((each) => [...each.leftOut]))];
  if (leftOut.length === 0) return [];
  if (report.caller.isBound) return [plain(report, `a replica was left out, ${GAPS_REMAIN}`)];
  const infos = leftOut
    .slice(0, NAMED_REPLICAS)
    .map(
      ([{ name, group }, cause]) =>
        `the replica ${name} of the group ${group} was left out, ${GAPS_REMAIN}: ${shorten(cause, SHOWN_CAUSE_LENGTH)}`,
    );
  if (leftOut.length > NAMED_REPLICAS)
    infos.push(plain(report, `${leftOut.length} replicas were left out in all`));
  return infos;
}

export function shownError(report: Report, error: GatewayError): GatewayError {
  const text = report.caller.isBound ? plainCause(error) : undefined;
  return text ? new GatewayError(error.status, plain(report, text)) : error;
}

/** Unset for an error that is only about the client's own request. */
function plainCause(error: GatewayError): string | undefined {
  if (error instanceof RefusedError) return REFUSALS[error.refusal];
  // That error names a series, which has not yet been checked against the client's matchers.
  if (error instanceof LimitError)
    return error.limit === 'series_bytes' ? 'a series is over limits.series_bytes' : undefined;
  return error.status >= 500 ? 'no complete answer from the backends' : undefined;
}

/** A set is asked before it is known to have series for the client, so a bound client learns of none. */
export function shownQueryReport({ caller }: Report, full: QueryReport): QueryReport {
  if (!caller.isBound) return full;
  const { sets: _sets, replicas: _replicas, pushdown, ...own } = full;
  if (!pushdown || pushdown.outcome === 'pushed') return { ...own, pushdown };
  // The reason may be about a replica.
  return { ...own, pushdown: { outcome: 'the query was evaluated on samples', expressions: [] } };
}

/** A bound client gets only the sets in which it has targets, and their replicas by number. */
export function shownCoverage(report: Report, sets: SetCoverage[]): SetCoverage[] {
  if (!report.caller.isBound) return sets;
  return sets
    .filter(({ targets }) => targets > 0)
    .map((set) => ({
      ...set,
      error: set.error && plain(report, 'no replica could be read in full'),
      metricsError: set.metricsError && plain(report, 'the comparison did not finish'),
      replicas: set.replicas.map((replica, i) => ({
        ...replica,
        url: `replica ${i + 1}`,
        error: replica.error && plain(report, 'could not be read'),
      })),
    }));
}
