import type { StringMap } from '../../config/types.ts';
import type { Environment } from '../../fleet/environment.ts';
import { Samples } from '../../model/samples.ts';
import type { Lease } from '../../runtime/memory-budget.ts';
import type { ReplicaStreams } from '../fanout/replica-streams.ts';
import type { ResolvedQuery } from '../plan/resolved-query.ts';
import { type LookupAllowance, type LookupContext, SetLookups } from './set-lookups.ts';

const MAX_BYTES = 48 * 1024 * 1024;

interface Client {
  readonly headers: StringMap;
  readonly signal: AbortSignal;
}

/** The look-ups of one query. */
export class UpLookups {
  /** Scratch space for decoding `up`, within the look-ups' memory. */
  readonly samples = new Samples((bytes) => this.#borrow(bytes));
  readonly #context: LookupContext;
  readonly #sets = new Map<readonly ReplicaStreams[], SetLookups>();
  #lease: Lease | undefined;
  #closed: AbortController | undefined;

  constructor(
    resolved: ResolvedQuery,
    env: Environment,
    allowance: LookupAllowance,
    client: Client,
  ) {
    this.#context = {
      resolved,
      env,
      allowance,
      headers: client.headers,
      open: () => this.#open(client),
    };
  }

  /** The evidence of a set's live replicas, which must be in leader order. */
  of(replicas: readonly ReplicaStreams[]): SetLookups {
    const lookups = this.#sets.get(replicas) ?? new SetLookups(replicas, this.#context);
    this.#sets.set(replicas, lookups);
    return lookups;
  }

  /** Ends the look-ups that are running, and lets go of what they found. */
  close(): void {
    this.#closed?.abort();
    this.#lease?.release();
    this.#sets.clear();
    this.#lease = this.#closed = undefined;
  }

  #borrow(bytes: number): void {
    try {
      this.#lease?.borrow(bytes);
    } catch (error) {
      this.#context.env.metrics.upLookedUp('limited');
      throw error;
    }
  }

  #open({ signal }: Client): { lease: Lease; signal: AbortSignal } {
    if (!this.#lease || !this.#closed) {
      this.#closed = new AbortController();
      this.#lease = this.#context.env.budget.spareLease(MAX_BYTES, () => this.close());
      signal.addEventListener('abort', () => this.close(), { signal: this.#closed.signal });
    }
    return { lease: this.#lease, signal: this.#closed.signal };
  }
}
