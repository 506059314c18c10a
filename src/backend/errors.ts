import { FormatError, LimitError, messageOf } from '../model/errors.ts';
import { formatDuration } from '../model/units.ts';
import type { Fault } from '../telemetry/metrics.ts';

/** Why one backend gave no complete answer. */
export class BackendError extends Error {
  readonly fault: Fault;
  /** The read or the gateway was the cause, so it does not count against the backend's health. */
  readonly blameless: boolean;

  constructor(fault: Fault, message: string, options: ErrorOptions & { blameless?: boolean } = {}) {
    super(message, options);
    this.fault = fault;
    this.blameless = options.blameless ?? false;
  }
}

/** Why a backend refused a query: a pattern that it cannot parse, or the answer's size. */
export type Refusal = 'pattern' | 'size';

/** These mean that this request was too large or wrong, and the next may well succeed. */
const REQUEST_STATUSES = [400, 413, 414, 422, 429, 431];
/** Prometheus answers 500 to a pattern that it cannot parse, so the text has to be matched. */
const REFUSALS: readonly [Refusal, RegExp][] = [
  ['pattern', /error parsing regexp/],
  ['size', /exceeded sample limit/],
];

export class StatusError extends BackendError {
  readonly status: number;
  readonly refusal: Refusal | undefined;

  constructor(status: number, detail: string) {
    // A gateway's 503 may quote one replica's refusal beside another's real failure.
    const refusal = status > 500 ? undefined : REFUSALS.find(([, text]) => text.test(detail))?.[0];
    super('status', `answered ${status}${detail}`, {
      blameless: refusal !== undefined || REQUEST_STATUSES.includes(status),
    });
    this.status = status;
    this.refusal = refusal;
  }
}

export function timeoutError(timeoutMs: number): BackendError {
  return new BackendError('timeout', `no answer within ${formatDuration(timeoutMs)}`);
}

export function asBackendError(cause: unknown): BackendError {
  if (cause instanceof BackendError) return cause;
  if (cause instanceof LimitError) {
    return new BackendError('limit', cause.message, {
      cause,
      blameless: true,
    });
  }
  return new BackendError(
    cause instanceof FormatError ? 'format' : 'connection',
    messageOf(cause),
    { cause },
  );
}

/** Whether a JSON route is not there. Some web interfaces answer every unknown path with their page. */
export function lacksApi(error: BackendError): boolean {
  return error instanceof StatusError ? error.status === 404 : error.fault === 'format';
}

export function refusesCredentials(error: unknown): boolean {
  return error instanceof StatusError && [401, 403].includes(error.status);
}
