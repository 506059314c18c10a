// The values of the metrics' labels, which the logs and the status page use too.

/** `unknown` is a request that failed before its response type was read. */
export const READ_TYPES = [
  'streamed',
  'samples',
  'metadata',
  'query',
  'explain',
  'unknown',
] as const;
export type ReadType = (typeof READ_TYPES)[number];

export const OUTCOMES = [
  'success',
  'partial',
  'bad_request',
  'limited',
  'unavailable',
  'canceled',
  'error',
] as const;
export type Outcome = (typeof OUTCOMES)[number];

export const FAULTS = [
  'connection',
  'status',
  'format',
  'order',
  'limit',
  'timeout',
  'straggler',
  'labels',
] as const;
/** Why a backend gave no complete answer to a read. */
export type Fault = (typeof FAULTS)[number];
