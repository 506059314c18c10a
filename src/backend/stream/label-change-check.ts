import { BackendError } from '../errors.ts';

/** What is known of a backend's labels. */
export interface LabelKnowledge {
  readonly labelsKey: string;
  isKnownValue(name: string, value: string): boolean;
  noteValue(name: string, value: string): void;
  refreshAfresh(): Promise<boolean>;
}

/**
 * A series with an unknown value for an external or replica label is either stored that way, or
 * shows that the backend's labels have changed. Only asking the backend tells which, and until it
 * has answered, nothing of this reply may go out.
 */
export class LabelChangeCheck {
  /** The backend is being asked for its labels, and the stream must hold its series back. */
  pending = false;
  /** A check has begun. A stream makes at most one. */
  arose = false;
  readonly #backend: LabelKnowledge;
  readonly #plannedLabels: string;
  readonly #onSettled: (error?: BackendError) => void;
  #values: [name: string, value: string][] = [];

  constructor(backend: LabelKnowledge, onSettled: (error?: BackendError) => void) {
    this.#backend = backend;
    this.#plannedLabels = backend.labelsKey;
    this.#onSettled = onSettled;
  }

  saw(name: string, value: string): void {
    const backend = this.#backend;
    if (backend.isKnownValue(name, value)) return;
    if (this.arose && !this.pending) {
      backend.noteValue(name, value);
      return;
    }
    if (!this.#values.some((seen) => seen[0] === name)) this.#values.push([name, value]);
    if (this.arose) return;
    this.arose = this.pending = true;
    void backend.refreshAfresh().then((answered) => this.#settle(answered));
  }

  #settle(answered: boolean): void {
    const labels = this.#backend.labelsKey;
    if (answered && labels === this.#plannedLabels) {
      for (const [name, value] of this.#values) this.#backend.noteValue(name, value);
      this.pending = false;
      this.#onSettled();
      return;
    }
    const message = answered
      ? `changed its external labels to ${labels} during the read`
      : `sent an unknown value of the label ${this.#values[0][0]}, and then did not say its external labels`;
    this.#onSettled(new BackendError('labels', message, { blameless: true }));
  }
}
