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
  readonly #addedBytes: number;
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
    this.#addedBytes = this.#steps.reduce((sum, step) => sum + step.external.length, 0);
    this.#onOwnValue = onOwnValue;
  }

  /** Gives nothing for a series that the matchers rule out. */
  apply(labels: Labels): Labels | undefined {
    if (slabUsed + labels.length + this.#addedBytes > slab.length) {
      slab = new Uint8Array(Math.max(SLAB_BYTES, labels.length + this.#addedBytes));
      slabUsed = 0;
    }
    this.variant = '';
    let written = slabUsed;
    let copied = 0;
    let edited = false;
    let more = cursor.open(labels).next();

    for (const step of this.#steps) {
      const { rule } = step;
      let order = 1;
      for (; more; more = cursor.next()) {
        order = cursor.compareName(step.name);
        if (order >= 0) break;
      }
      const present = more && order === 0;
      const own = present && !(rule.served && cursor.hasValue(step.value)) ? cursor.value() : '';
      if (own !== '' || (rule.served && !present)) this.#onOwnValue(rule, own);
      if (!(own === '' ? step.acceptsExternal : rule.accepts(own))) return undefined;

      const drop = present && (own === '' ? rule.remove !== 'never' : rule.remove === 'always');
      if (!drop && (present || step.external.length === 0)) continue;
      const at = more ? cursor.start : labels.length;
      written = copy(labels, copied, at, written);
      if (!drop) written = copy(step.external, 0, step.external.length, written);
      copied = drop ? cursor.end : at;
      edited = true;
      if (own !== '') this.variant += `${rule.name}=${own}\n`;
    }

    if (!edited) return labels;
    const start = slabUsed;
    slabUsed = copy(labels, copied, labels.length, written);
    return slab.subarray(start, slabUsed);
  }
}

/** For so few bytes a loop beats making a view to copy from. */
function copy(from: Uint8Array, start: number, end: number, to: number): number {
  const target = slab;
  let at = to;
  for (let i = start; i < end; i++) target[at++] = from[i];
  return at;
}
