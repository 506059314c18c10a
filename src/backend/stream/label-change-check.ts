import { messageOf } from '../../model/errors.ts';
import { formatMatcher, formatSelector, type Matcher } from '../../model/matchers.ts';
import { type ApiOptions, type HttpClient, stringsOf } from '../client/http-client.ts';
import { BackendError, StatusError } from '../errors.ts';

/** How many unknown values one stream looks up. Any further ones are taken to be stored. */
const MAX_LOOKUPS = 8;
const LOOKUP_TIMEOUT_MS = 5000;
const BALANCER_ADVICE =
  'the likely cause is a load balancer in front of several servers; list each server under ' +
  'replicas, or find them with dns+';

/** What is known of a backend's labels, and how to ask it. */
export interface BackendLabels {
  readonly client: HttpClient;
  readonly identity: { readonly kind: string } | undefined;
  readonly labelsKey: string;
  readonly stored: {
    has(name: string, value: string): boolean;
    add(name: string, value: string): void;
  };
  refreshAfterChange(): Promise<boolean>;
}

/** One value of an external or replica label. */
interface UnknownValue {
  readonly matcher: Matcher;
  /** The label is removed whatever its value, so the answer is the same from any replica. */
  readonly isRemoved: boolean;
}

/**
 * A series with an unknown value for an external or replica label is stored that way, or shows that
 * the backend's labels have changed, or comes from another server at the same address. Only asking
 * the backend tells which, and until it has answered, nothing of this reply may go out.
 */
export class LabelChangeCheck {
  /** The backend is being asked, and the stream must hold its series back. */
  pending = false;
  hasStarted = false;
  readonly #backend: BackendLabels;
  readonly #headers: ApiOptions['headers'];
  readonly #plannedLabels: string;
  readonly #onDone: (error?: BackendError) => void;
  readonly #unchecked: UnknownValue[] = [];
  #lookups = 0;

  constructor(
    backend: BackendLabels,
    headers: ApiOptions['headers'],
    onDone: (error?: BackendError) => void,
  ) {
    this.#backend = backend;
    this.#headers = headers;
    this.#plannedLabels = backend.labelsKey;
    this.#onDone = onDone;
  }

  check(name: string, value: string, isRemoved: boolean): void {
    if (this.#backend.stored.has(name, value)) return;
    if (this.#unchecked.some(({ matcher }) => matcher.name === name && matcher.value === value))
      return;
    if (this.#lookups === MAX_LOOKUPS) {
      if (!this.pending) this.#backend.stored.add(name, value);
      return;
    }
    this.#lookups++;
    this.#unchecked.push({ matcher: { name, op: '=', value }, isRemoved });
    if (this.pending) return;
    this.pending = true;
    this.#lookUp().then(
      () => this.#onDone(),
      (cause: Error) =>
        this.#onDone(new BackendError('labels', cause.message, { blameless: true })),
    );
  }

  async #lookUp(): Promise<void> {
    if (!this.hasStarted) {
      this.hasStarted = true;
      await this.#confirmLabels();
    }
    // A value stays in the list while it is looked up, so that later series do not add it again.
    for (; this.#unchecked.length > 0; this.#unchecked.shift()) {
      const { matcher, isRemoved } = this.#unchecked[0];
      if (!isRemoved && !(await this.#mayStore(matcher))) {
        throw new Error(
          `sent series with ${formatMatcher(matcher)}, which it does not store, though its ` +
            `external labels are ${this.#plannedLabels}; ${BALANCER_ADVICE}`,
        );
      }
      this.#backend.stored.add(matcher.name, matcher.value);
    }
    this.pending = false;
  }

  async #confirmLabels(): Promise<void> {
    if (!(await this.#backend.refreshAfterChange())) {
      const { name } = this.#unchecked[0].matcher;
      throw new Error(
        `sent an unknown value of the label ${name}, and then did not say its external labels`,
      );
    }
    const labels = this.#backend.labelsKey;
    if (labels === this.#plannedLabels) return;
    throw new Error(
      `changed its external labels to ${labels} during the read; if that recurs, ${BALANCER_ADVICE}`,
    );
  }

  /** A Prometheus's label API lists stored labels only, and so would any of its replicas'. */
  async #mayStore(matcher: Matcher): Promise<boolean> {
    const backend = this.#backend;
    const { name, value } = matcher;
    if (backend.identity?.kind !== 'prometheus' || value === '') return true;
    if (backend.stored.has(name, value)) return true;
    const search = new URLSearchParams({ 'match[]': formatSelector([matcher]) });
    try {
      const options = { timeoutMs: LOOKUP_TIMEOUT_MS, headers: this.#headers };
      const answer = await backend.client.api(`labels?${search}`, options);
      // It warns if it has a remote_read of its own, whose series its label API does not cover.
      return stringsOf(answer).length > 0 || answer.warnings.length > 0;
    } catch (error) {
      // A label API that is missing or closed would be so on a later try too.
      if (error instanceof StatusError && (error.status < 500 || error.status === 501)) return true;
      throw new Error(
        `sent an unknown value of the label ${name}, and its label API then failed: ${messageOf(error)}`,
      );
    }
  }
}
