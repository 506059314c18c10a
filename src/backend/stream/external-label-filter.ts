import { compareText, LabelCursor, type Labels } from '../../model/labels.ts';
import type { LabelRule } from '../label-policy.ts';

/** Called with a value other than the external one, or '' where an expected label is missing. */
export type OwnValueHandler = (rule: LabelRule, value: string) => void;

interface Step {
  readonly rule: LabelRule;
  readonly acceptsExternal: boolean;
  readonly name: Uint8Array;
  readonly value: Uint8Array;
}

function stepOf(rule: LabelRule): Step {
  const [name, value] = [rule.name, rule.value].map((text) => new Uint8Array(Buffer.from(text)));
  return { rule, name, value, acceptsExternal: rule.acceptsExternal };
}

/** Applies label rules to each series of a stream, as the backend cannot match on external labels. */
export class ExternalLabelFilter {
  /** Whether series that have only the external values match the query. */
  readonly acceptsUsual: boolean;
  readonly #rules: readonly LabelRule[];
  readonly #cursor = new LabelCursor();
  /** The rules in label order, as bytes. Built on first use, as most reads never need them. */
  #steps: readonly Step[] | undefined;

  constructor(rules: readonly LabelRule[]) {
    this.#rules = rules;
    this.acceptsUsual = rules.every((rule) => rule.acceptsExternal);
  }

  /**
   * Returns undefined if the matchers rule the series out. Otherwise returns its variant: the own
   * replica labels that it lost, which tell apart copies that one backend stores.
   * `received` is set only for a series that has an own value or lacks an expected label.
   */
  variantOf(received: Labels | undefined, onOwnValue: OwnValueHandler): string | undefined {
    if (!received) return this.acceptsUsual ? '' : undefined;
    this.#steps ??= this.#rules.toSorted((a, b) => compareText(a.name, b.name)).map(stepOf);
    const cursor = this.#cursor;
    let variant = '';
    let more = cursor.open(received).next();
    for (const { rule, name, value, acceptsExternal } of this.#steps) {
      while (more && cursor.compareName(name) < 0) more = cursor.next();
      const present = more && cursor.compareName(name) === 0;
      if (present && !(rule.isAlwaysSent && cursor.hasValue(value))) {
        const own = cursor.value();
        onOwnValue(rule, own);
        if (!rule.accepts(own)) return undefined;
        if (rule.removesOwnValues) variant += `${rule.name}=${own}\n`;
      } else {
        if (!present && rule.isAlwaysSent) onOwnValue(rule, '');
        if (!acceptsExternal) return undefined;
      }
    }
    return variant;
  }
}
