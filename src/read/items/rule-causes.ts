// The ruler learns of a failed read only by a broken stream, so its rule's error says no more than
// that. The gateway knows why the read failed.
import { shorten } from '../../model/format.ts';
import { formatSelector } from '../../model/matchers.ts';
import { selectorsOfRule } from '../../model/selector.ts';
import { type Activity, type RuleReadFailure, selectorKey } from '../query-log.ts';

const BROKEN_STREAM = /unexpected EOF$/;
const SHOWN_SELECTOR_LENGTH = 200;

/** A rule as /api/v1/rules has it. */
interface Rule {
  readonly query: string;
  readonly lastEvaluation?: unknown;
  lastError?: unknown;
}

/** Replaces each such `lastError` with the cause, if one of the rule's reads has failed here since its evaluation began. */
export async function fillInCauses(
  groups: readonly { readonly rules: readonly Rule[] }[],
  activity: () => Promise<Activity>,
): Promise<void> {
  const broken = groups
    .flatMap(({ rules }) => rules)
    .filter(({ lastError }) => BROKEN_STREAM.test(String(lastError)));
  if (broken.length === 0) return;
  const oldestFirst = (await activity()).failedForRules.toSorted((a, b) => a.atMs - b.atMs);
  const latest = new Map(oldestFirst.map((failure) => [failure.key, failure]));
  for (const rule of broken) rule.lastError = causeOf(rule, latest) ?? rule.lastError;
}

function causeOf(rule: Rule, latest: ReadonlyMap<string, RuleReadFailure>): string | undefined {
  for (const matchers of selectorsOfRule(rule.query)) {
    const failure = latest.get(selectorKey(matchers));
    if (failure && failure.atMs >= Date.parse(String(rule.lastEvaluation)))
      return `cannot read ${shorten(formatSelector(matchers), SHOWN_SELECTOR_LENGTH)}: ${failure.error}`;
  }
  return undefined;
}
