import type { Target } from '../../backend/client/target.ts';

/** One entry of a group's `replicas` or `files`, and the servers that it stands for now. */
export interface Source {
  /** The same for the same entry in another version of the config. Holds no secret. */
  readonly name: string;
  /** Unset until the first look-up that works. A failed one leaves the last good list. */
  targets: readonly Target[] | undefined;
  /** Why the last look-up failed. */
  error: string | undefined;
  /** No look-up has worked in full yet, so there may be servers beyond `targets`. */
  readonly isIncomplete: boolean;
  /** While incomplete, it counts as a set that is down, rather than as two silent servers. */
  readonly hidesSets?: boolean;
  /** The pods have yet to be listed again, so a pod's address in `targets` may be another's by now. */
  readonly isStale?: boolean;
  /** The time between look-ups. */
  readonly everyMs: number;
  /** Looks the servers up again. Never rejects: a failure is put in `error`. */
  update(): Promise<void>;
  /** For a source that is told of changes: calls back after each, and each failure, until closed. */
  watch?(onChange: () => void): void;
  close?(): void;
}
