import { compareText, LabelCursor, type Labels } from '../../model/labels.ts';
import type { Predicate } from '../../model/matchers.ts';
import type { LabelEdit } from '../../wire/labels.ts';

export interface LabelRule extends LabelEdit {
  /** Decides on the value that the series would go out with. */
  readonly accepts: Predicate;
  /** Whether a series with a value of its own may come out of order in this stream. */
  readonly ownDisturbs: boolean;
}

/** Hears of a value other than the external one; '' where a served label is missing. */
export type OwnValueHandler = (rule: LabelRule, value: string) => void;

interface Step {
  readonly rule: LabelRule;
  readonly acceptsExternal: boolean;
  readonly name: Uint8Array;
  readonly value: Uint8Array;
}

const cursor = new LabelCursor();

function acceptsExternal({ accepts, remove, value }: LabelRule): boolean {
  return accepts(remove === 'never' ? value : '');
}

function stepOf(rule: LabelRule): Step {
  const [name, value] = [rule.name, rule.value].map((text) => new Uint8Array(Buffer.from(text)));
  return { rule, name, value, acceptsExternal: acceptsExternal(rule) };
}

/** What the rules for one backend make of its series: which go out, and as which variant. */
export class ExternalLabelFilter {
  /** Whether series with no value of their own go out. */
  readonly acceptsUsual: boolean;
  readonly #rules: readonly LabelRule[];
  /** Most reads never need these. */
  #steps: readonly Step[] | undefined;

  constructor(rules: readonly LabelRule[]) {
    this.#rules = rules;
    this.acceptsUsual = rules.every(acceptsExternal);
  }

  /**
   * The stored replica labels that a series lost, which tell its copies apart; nothing if the
   * matchers rule it out. `received` is set only where the edits met something unusual.
   */
  variantOf(received: Labels | undefined, onOwnValue: OwnValueHandler): string | undefined {
    if (!received) return this.acceptsUsual ? '' : undefined;
    this.#steps ??= this.#rules.toSorted((a, b) => compareText(a.name, b.name)).map(stepOf);
    let variant = '';
    let more = cursor.open(received).next();
    for (const { rule, name, value, acceptsExternal } of this.#steps) {
      while (more && cursor.compareName(name) < 0) more = cursor.next();
      const present = more && cursor.compareName(name) === 0;
      if (present && !(rule.served && cursor.hasValue(value))) {
        const own = cursor.value();
        onOwnValue(rule, own);
        if (!rule.accepts(own)) return undefined;
        if (rule.remove === 'always') variant += `${rule.name}=${own}\n`;
      } else {
        if (!present && rule.served) onOwnValue(rule, '');
        if (!acceptsExternal) return undefined;
      }
    }
    return variant;
  }
}
