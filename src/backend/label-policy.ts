// What happens to external and replica labels, and how matchers on them are decided.
// An "own" value is one that a series is stored with. It wins over the external value.

import { RE2JS } from 're2js';
import { type Config, isNamedReplicaLabel, replicaLabelsOf } from '../config/types.ts';
import { compareText, LabelCursor, type LabelMap, type Labels } from '../model/labels.ts';
import { type Matcher, matches } from '../model/matchers.ts';
import { type Edits, encodeEdits, type LabelEdit } from '../wire/labels.ts';

interface PolicyInput {
  /** All the backend's external labels, with those that the gateway adds. */
  readonly labels: LabelMap;
  /** The external labels that the backend adds to its series itself. */
  readonly served: LabelMap;
  readonly isGateway: boolean;
}

/** The policy for one backend's series, whatever the query. */
export class LabelPolicy {
  /** The policy as the WebAssembly module applies it to each series. */
  readonly edits: Edits;
  readonly #list: readonly LabelEdit[];

  constructor(config: Config, { labels, served, isGateway }: PolicyInput, dedup: boolean) {
    const replicaLabels = replicaLabelsOf(config);
    // The default replica labels are a guess, so a series keeps its own value of one.
    const removal = (name: string): LabelEdit['remove'] =>
      isNamedReplicaLabel(config, name) ? 'always' : 'external';
    this.#list = [...new Set([...labels.keys(), ...replicaLabels])]
      // Another gateway handles its own external labels in full.
      .filter((name) => !(isGateway && served.has(name)))
      .map((name) => ({
        name,
        value: labels.get(name) ?? '',
        served: served.has(name),
        remove: dedup && replicaLabels.includes(name) ? removal(name) : 'never',
      }));
    this.edits = encodeEdits(this.#list);
  }

  rulesFor(matchers: readonly Matcher[]): LabelRule[] {
    return this.#list.map((edit) => new LabelRule(edit, matchers));
  }
}

/** The policy for one label of one backend, under one query's matchers. */
export class LabelRule {
  readonly name: string;
  /** The external value, or '' for a replica label that the backend does not have. */
  readonly value: string;
  /** Whether a series with an own value may arrive out of output order. */
  readonly ownValueBreaksOrder: boolean;
  readonly #edit: LabelEdit;
  readonly #matchers: readonly Matcher[];

  constructor(edit: LabelEdit, matchers: readonly Matcher[], inOrder = false) {
    this.name = edit.name;
    this.value = edit.value;
    this.#edit = edit;
    this.#matchers = matchers.filter(({ name }) => name === edit.name);
    this.ownValueBreaksOrder = !inOrder && (this.removesOwnValues || this.keepsExternal);
  }

  /** Whether series with no own value go out with the external one. */
  get keepsExternal(): boolean {
    return this.#edit.remove === 'never' && this.value !== '';
  }

  get removesOwnValues(): boolean {
    return this.#edit.remove === 'always';
  }

  /** Whether the backend sends the label on every series. */
  get isAlwaysSent(): boolean {
    return this.#edit.served;
  }

  /** Whether the matchers select series that have no own value. */
  get acceptsExternal(): boolean {
    return this.accepts(this.keepsExternal ? this.value : '');
  }

  /** Whether its matchers are not sent to the backend, but checked on each series of the reply. */
  get isMatchedOnSeries(): boolean {
    return this.keepsExternal && this.ownValueBreaksOrder && this.#matchers.length > 0;
  }

  /** Whether the matchers select a series that has this value. */
  accepts(value: string): boolean {
    // Without an external value the backend decides: to a gateway, a matcher may pick the leader.
    return this.value === '' || this.#matchers.every((matcher) => matches(matcher, value));
  }

  /** Whether a series stored with this value loses the label. */
  removes(own: string): boolean {
    return this.removesOwnValues || (this.#edit.remove === 'external' && own === this.value);
  }

  /** The value with which a series goes out that is stored with this one. '' is none. */
  outputValue(own: string): string {
    if (own === '') return this.keepsExternal ? this.value : '';
    const isExternal = this.#edit.served && this.removes(own);
    return this.removesOwnValues || isExternal ? '' : own;
  }

  /** Of the values that the backend's label API lists, those that a read would show. */
  visibleValues(stored: readonly string[]): string[] {
    if (this.removesOwnValues) return [];
    return this.keepsExternal
      ? stored.filter((value) => this.accepts(value))
      : stored.filter((value) => !this.#edit.served || value !== this.value);
  }

  /** Matchers for the wanted series that have an own value. */
  selectOwn(): Matcher[] {
    const { name, value } = this;
    // Prometheus would take equality with its external value to mean "without the label".
    const own = this.#matchers.map(
      (matcher): Matcher =>
        matcher.op === '=' && matcher.value === value
          ? { name, op: '=~', value: RE2JS.quote(value) }
          : matcher,
    );
    return [...own, { name, op: '!=', value: '' }];
  }

  /** The matcher for series that have no own value. */
  selectExternal(): Matcher {
    return { name: this.name, op: '=', value: '' };
  }

  /** Two selectors in place of one: for the wanted series without an own value, and with one. */
  split(matchers: readonly Matcher[]): Matcher[][] {
    return [
      [...matchers, this.selectExternal()],
      [...matchers, ...this.selectOwn()],
    ];
  }

  /** This rule for a backend query that does not mix series with and without an own value. */
  unmixed(): LabelRule {
    return new LabelRule(this.#edit, this.#matchers, true);
  }
}

/**
 * The label by which the matchers rule out backends with these external labels, if there is one.
 * Own values count too; `ownValues` gives undefined where they are unknown.
 */
export function findMismatch(
  labels: LabelMap,
  matchers: readonly Matcher[],
  ownValues: (name: string) => readonly string[] | undefined,
): string | undefined {
  return matchers.find(({ name }) => {
    const external = labels.get(name);
    if (external === undefined) return false;
    const accepts = (value: string): boolean =>
      matchers.every((matcher) => matcher.name !== name || matches(matcher, value));
    return !accepts(external) && ownValues(name)?.some(accepts) === false;
  })?.name;
}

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
  readonly acceptsExternal: boolean;
  readonly #rules: readonly LabelRule[];
  readonly #cursor = new LabelCursor();
  /** The rules in label order, as bytes. Built on first use, as most reads never need them. */
  #steps: readonly Step[] | undefined;

  constructor(rules: readonly LabelRule[]) {
    this.#rules = rules;
    this.acceptsExternal = rules.every((rule) => rule.acceptsExternal);
  }

  /**
   * Returns undefined if the matchers rule the series out. Otherwise returns its variant: the own
   * replica labels that it lost, which tell apart copies that one backend stores.
   * `received` is set only for a series that has an own value or lacks an expected label.
   */
  variantOf(received: Labels | undefined, onOwnValue: OwnValueHandler): string | undefined {
    if (!received) return this.acceptsExternal ? '' : undefined;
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
