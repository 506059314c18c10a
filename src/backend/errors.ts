import { FormatError, LimitError, messageOf } from '../model/errors.ts';
import type { Fault } from '../telemetry/outcomes.ts';

/** Why one backend gave no complete answer. */
export class BackendError extends Error {
  readonly fault: Fault;
  /** The read or the gateway was the cause, so it says nothing of the backend's health. */
  readonly blameless: boolean;

  constructor(fault: Fault, message: string, options: ErrorOptions & { blameless?: boolean } = {}) {
    super(message, options);
    this.fault = fault;
    this.blameless = options.blameless ?? false;
  }
}

export class StatusError extends BackendError {
  readonly status: number;

  constructor(status: number, detail: string) {
    super('status', `answered ${status}${detail}`, {
      blameless: [400, 413, 414, 422, 431].includes(status),
    });
    this.status = status;
  }
}

export function asBackendError(cause: unknown): BackendError {
  if (cause instanceof BackendError) return cause;
  if (cause instanceof LimitError) {
    return new BackendError('limit', cause.message, {
      cause,
      blameless: cause.limit !== 'frame_bytes',
    });
  }
  return new BackendError(
    cause instanceof FormatError ? 'format' : 'connection',
    messageOf(cause),
    { cause },
  );
}
