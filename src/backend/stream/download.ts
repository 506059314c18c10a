import type { StringMap } from '../../config/types.ts';
import { wantsLabelsOnly } from '../../model/query.ts';
import { PARTIAL_FRAME_HEADERS } from '../../wire/frames.ts';
import { encodeRequest, REQUEST_HEADERS } from '../../wire/request.ts';
import type { Exchange, Receiver } from '../client/exchange.ts';
import type { BackendError } from '../errors.ts';
import type { BackendQuery } from './backend-query.ts';
import type { StreamBackend } from './stream-backend.ts';

/** The HTTP exchange of one backend query. It can be paused, and times the backend apart from pauses. */
export class Download {
  readonly startedMs = performance.now();
  /** When the current pause began. */
  pausedMs: number | undefined;
  readonly #exchange: Exchange;
  #totalPausedMs = 0;
  #silentSinceMs = this.startedMs;
  #stoppedMs: number | undefined;

  constructor(
    { client, isGateway }: StreamBackend,
    { query, dedup }: BackendQuery,
    clientHeaders: StringMap,
    receiver: Receiver,
  ) {
    const { readPath } = client.target;
    const keepsReplicas = !dedup && isGateway;
    const path = keepsReplicas
      ? `${readPath}${readPath.includes('?') ? '&' : '?'}dedup=false`
      : readPath;
    // Prometheus sends all the chunks in a streamed reply, even where only labels are wanted.
    const body = encodeRequest(
      query,
      wantsLabelsOnly(query) ? ['samples'] : ['streamed', 'samples'],
    );
    const headers = Object.assign({}, clientHeaders, REQUEST_HEADERS, PARTIAL_FRAME_HEADERS);
    this.#exchange = client.send({ method: 'POST', path, headers, body }, receiver);
  }

  get stopped(): boolean {
    return this.#stoppedMs !== undefined;
  }

  /** How long the backend has taken so far, not counting pauses. */
  activeMs(nowMs: number): number {
    return (this.#stoppedMs ?? this.pausedMs ?? nowMs) - this.startedMs - this.#totalPausedMs;
  }

  /** How long the backend has sent nothing, while it was free to. */
  silentMs(nowMs: number): number {
    return this.stopped || this.pausedMs !== undefined ? 0 : nowMs - this.#silentSinceMs;
  }

  noteProgress(): void {
    this.#silentSinceMs = performance.now();
  }

  pause(): void {
    this.pausedMs ??= performance.now();
    this.#exchange.pause();
  }

  resume(): void {
    if (this.pausedMs === undefined) return;
    this.#totalPausedMs += performance.now() - this.pausedMs;
    this.pausedMs = undefined;
    this.noteProgress();
    this.#exchange.resume();
  }

  explain(error: BackendError): BackendError {
    return this.#exchange.explain(error);
  }

  /** Stops the clock, and cancels the request if it is still open. */
  stop(): void {
    this.#stoppedMs = this.pausedMs ?? performance.now();
    this.pausedMs = undefined;
    this.#exchange.cancel();
  }
}
