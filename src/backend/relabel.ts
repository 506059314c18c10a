import { compareText, encodeLabels, LabelCursor, type Labels } from '../model/labels.ts';
import type { Predicate } from '../model/matchers.ts';

const SLAB_BYTES = 16_384;

/** What to do about one external or replica label of one backend. */
export interface LabelRule {
  readonly name: string;
  /** The external value, or '' for a replica label that this backend does not have. */
  readonly value: string;
  /** Whether the backend adds it to its series itself. */
  readonly served: boolean;
  readonly remove: 'never' | 'external' | 'always';
  /** Decides on the value that the series would go out with. */
  readonly accepts: Predicate;
  /** Whether a series with a value of its own may come out of order in this stream. */
  readonly ownDisturbs: boolean;
}

/** Hears of a value other than the external one; '' where a served label is missing. */
export type OwnValueHandler = (rule: LabelRule, value: string) => void;

interface Step {
  readonly rule: LabelRule;
  readonly name: Uint8Array;
  readonly value: Uint8Array;
  /** The label as it goes out where the series has no value of its own; empty if it does not. */
  readonly external: Labels;
  readonly acceptsExternal: boolean;
}

const cursor = new LabelCursor();
let slab = new Uint8Array(SLAB_BYTES);
let slabUsed = 0;

/** Gives a backend's series the labels that they go out with. */
export class Relabeler {
  /** The stored replica labels that the last series lost, which tell its copies apart. */
  variant = '';
  readonly #steps: readonly Step[];
  readonly #onOwnValue: OwnValueHandler;

  constructor(rules: readonly LabelRule[], onOwnValue: OwnValueHandler) {
    this.#steps = rules
      .toSorted((a, b) => compareText(a.name, b.name))
      .map((rule) => {
        const shown = rule.remove === 'never' ? rule.value : '';
        return {
          rule,
          name: new Uint8Array(Buffer.from(rule.name)),
          value: new Uint8Array(Buffer.from(rule.value)),
          external: encodeLabels([[rule.name, shown]]),
          acceptsExternal: rule.accepts(shown),
        };
      });
    this.#onOwnValue = onOwnValue;
  }

  /** Edits the labels where they lie, if it can. Gives nothing for a series that the matchers rule out. */
  apply(received: Labels): Labels | undefined {
    const steps = this.#steps;
    let labels = received;
    let more = cursor.open(labels).next();
    this.variant = '';

    for (let i = 0; i < steps.length; i++) {
      const step = steps[i];
      const { rule } = step;
      let order = 1;
      for (; more; more = cursor.next()) {
        order = cursor.compareName(step.name);
        if (order >= 0) break;
      }
      const present = more && order === 0;
      const isOwn = present && !(rule.served && cursor.hasValue(step.value));
      if (isOwn) {
        const own = cursor.value();
        this.#onOwnValue(rule, own);
        if (!rule.accepts(own)) return undefined;
        if (rule.remove === 'always') this.variant += `${rule.name}=${own}\n`;
      } else {
        if (!present && rule.served) this.#onOwnValue(rule, '');
        if (!step.acceptsExternal) return undefined;
      }

      const at = more ? cursor.start : labels.length;
      if (present && (isOwn ? rule.remove === 'always' : rule.remove !== 'never')) {
        labels = remove(labels, at, cursor.end);
      } else if (!present && step.external.length > 0) labels = insert(labels, at, step.external);
      else continue;
      more = cursor.open(labels, at).next();
    }
    return labels;
  }
}

function remove(labels: Labels, start: number, end: number): Labels {
  if (end < labels.length) labels.copyWithin(start, end);
  return labels.subarray(0, labels.length - (end - start));
}

function insert(labels: Labels, at: number, label: Labels): Labels {
  const size = labels.length + label.length;
  if (slabUsed + size > slab.length) {
    slab = new Uint8Array(Math.max(SLAB_BYTES, size));
    slabUsed = 0;
  }
  const longer = slab.subarray(slabUsed, slabUsed + size);
  slabUsed += size;
  longer.set(labels);
  longer.copyWithin(at + label.length, at);
  longer.set(label, at);
  return longer;
}
