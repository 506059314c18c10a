import type { LimitName } from './limits.ts';

type ErrorStatus = 400 | 401 | 403 | 404 | 413 | 414 | 422 | 429 | 431 | 500 | 501 | 502 | 503;

/** A failure whose message is fit for the client: it names the cause and holds no secret. */
export class GatewayError extends Error {
  readonly status: ErrorStatus;

  constructor(status: ErrorStatus, message: string, options?: ErrorOptions) {
    super(message, options);
    this.status = status;
  }
}

export class BadRequestError extends GatewayError {
  constructor(message: string, options?: ErrorOptions) {
    super(400, message, options);
  }
}

/** The gateway cannot give a complete answer now. */
export class UnavailableError extends GatewayError {
  constructor(message: string, options?: ErrorOptions) {
    super(503, message, options);
  }
}

export class LimitError extends GatewayError {
  /** The key under `limits` that was exceeded. */
  readonly limit: LimitName;

  /** `client` is set where the limit is that client's own. */
  constructor(limit: LimitName, cause: string, status: ErrorStatus = 422, client?: string) {
    const owner = client === undefined ? '' : ` of the client ${JSON.stringify(client)}`;
    super(status, `${cause}; see limits.${limit}${owner}`);
    this.limit = limit;
  }
}

/** Malformed bytes. The caller knows whether a client or a backend sent them, and picks the status. */
export class FormatError extends Error {}

/** A mistake in a flag or a file, shown to the user without a stack trace. */
export class UsageError extends Error {}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A host with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  // OpenSSL's own message is a row of codes and source lines.
  if ('library' in error && 'reason' in error) return `TLS: ${error.reason}`;
  return error.message;
}
