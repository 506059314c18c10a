import type { Target } from '../backend/client/target.ts';
import { BackendError } from '../backend/errors.ts';
import { formatLabels, type LabelMap } from '../model/labels.ts';
import type { Source } from './discovery/source.ts';

const STATEFUL_POD = /-\d+$/;

/**
 * A pod's IP address is given to another pod once it is free. Only the API server reports that, and
 * it may be unreachable just then. If the new pod were taken for the old one, the old pod's replica
 * set would seem to be complete. So this compares the external labels that the address reports.
 */
export class AddressReuseCheck {
  /** Why the server at the pod's address seems to be another. */
  error: string | undefined;
  /** The external labels that the pod has reported since it last became ready. */
  #labels: LabelMap | undefined;
  readonly #pod: string;
  readonly #source: Source | undefined;

  /** `earlier` is the check of the same pod before a reload. */
  constructor({ name, discoverLabels }: Target, source?: Source, earlier?: AddressReuseCheck) {
    this.#pod = name;
    this.#source = source;
    this.#labels = earlier ? earlier.#labels : undefined;
    this.error = discoverLabels ? earlier?.error : undefined;
  }

  /** Throws unless the labels are the same as before, or the pod may just have been reconfigured. */
  verify(labels: LabelMap): void {
    this.error = this.#labels && this.#whyAnotherServer(this.#labels, labels);
    if (this.error) throw new BackendError('labels', this.error);
    this.#labels = labels;
  }

  #whyAnotherServer(before: LabelMap, now: LabelMap): string | undefined {
    const ownName = this.#pod.slice(this.#pod.indexOf('/') + 1);
    const namesAnotherPod = [...now].some(
      ([label, value]) =>
        before.get(label) === ownName && STATEFUL_POD.test(value) && !value.endsWith(ownName),
    );
    const labels = formatLabels(now);
    if (namesAnotherPod) return `another pod answers at its address, with the labels ${labels}`;
    if (this.#source?.isStale && labels !== formatLabels(before))
      return `its labels changed to ${labels} while the API server is lost, so another pod may have its address`;
    return undefined;
  }
}
