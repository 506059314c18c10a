import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { z } from 'zod';
import { BadRequestError } from '../../model/errors.ts';
import { compareText, METRIC_NAME } from '../../model/labels.ts';
import type { Matcher } from '../../model/matchers.ts';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';
import { type Alert, mergeAlerts, parseAlerts, stateScore } from './alerts.ts';
import { askReplicas, checked, convertEach, looseList, setOf } from './ask-replicas.ts';
import { bestOf, findCopies, groupBy, timeScore } from './copies.ts';
import {
  isBoundByMatchers,
  type LabelObject,
  labelOf,
  labelsSchema,
  matchesAll,
  maySeeSeries,
  shownLabels,
} from './item-labels.ts';

const RULE_TYPES = { alert: 'alerting', record: 'recording' };
const HEALTHS: readonly unknown[] = ['unknown', 'err', 'ok'];

const ruleSchema = z.looseObject({
  type: z.string(),
  name: z.string(),
  query: z.string(),
  state: z.string().optional(),
  labels: labelsSchema.nullish(),
});
const groupSchema = z.looseObject({ name: z.string(), file: z.string(), rules: looseList });
const replySchema = z.object({ groups: looseList });

type Rule = z.infer<typeof ruleSchema> & { labels: LabelObject; alerts?: Alert[] | null };
type RuleGroup = Record<string, unknown> & { name: string; file: string; rules: Rule[] };

/** A group of one replica set, with the token of the page that begins with it. */
interface SetGroup {
  readonly copies: readonly RuleGroup[];
  readonly token: string;
}

/** An empty list lets everything pass. The gateway applies it all, since Prometheus 2.42 does not. */
export interface RuleFilter {
  readonly type?: keyof typeof RULE_TYPES;
  readonly names: ReadonlySet<string>;
  readonly groups: ReadonlySet<string>;
  readonly files: ReadonlySet<string>;
  readonly selectors: readonly (readonly Matcher[])[];
  readonly excludeAlerts: boolean;
  readonly groupLimit: number;
  readonly nextToken?: string;
}

export async function findRules(
  request: RequestContext,
  filter: RuleFilter,
): Promise<{ groups: RuleGroup[]; groupNextToken?: string }> {
  const all = await askForGroups(request, filter);
  const from = filter.nextToken ? all.findIndex(({ token }) => token === filter.nextToken) : 0;
  if (from < 0) {
    throw new BadRequestError(
      'invalid parameter "group_next_token": no group has this token; were the rules changed?',
    );
  }
  const groups: RuleGroup[] = [];
  for (const { copies, token } of all.slice(from)) {
    if (!copies.some(({ name, file }) => passes(filter.groups, name) && passes(filter.files, file)))
      continue;
    const lists = copies.map(({ rules }) => rules.filter((rule) => isWanted(rule, filter)));
    const rules = findCopies(lists, ruleKey).map((each) => mergeRule(each, filter));
    if (rules.length === 0) continue;
    if (groups.length === filter.groupLimit) return { groups, groupNextToken: token };
    const latest = bestOf(copies, ({ lastEvaluation }) => timeScore(lastEvaluation));
    groups.push({ ...latest, file: copies[0].file, rules });
  }
  return { groups };
}

/** In Prometheus's order, by file and name. Groups of different sets are never copies. */
async function askForGroups(request: RequestContext, filter: RuleFilter): Promise<SetGroup[]> {
  const answers = await askReplicas<RuleGroup[]>(request, {
    route: 'rules',
    parameters() {
      const search = new URLSearchParams(filter.type && { type: filter.type });
      // A bound client's view of a rule's state is worked out from the alerts.
      if (filter.excludeAlerts && !isBoundByMatchers(request)) search.set('exclude_alerts', 'true');
      return search;
    },
    parse: (data, replica) =>
      convertEach(request, checked(replySchema, data).groups, groupSchema, async (group) => {
        const rules = await parseRules(request, group.rules, replica);
        return rules.length > 0 ? { ...group, rules } : undefined;
      }),
    isEmpty: (groups) => groups.length === 0,
  });
  const bySet = groupBy(
    answers,
    ({ replica }) => setOf(replica) + (request.dedup ? '' : replica.backend.labelsKey),
  );
  return [...bySet]
    .flatMap(([set, ofSet]) =>
      groupsOfSet(
        set,
        ofSet.map(({ value }) => value),
      ),
    )
    .sort(
      ({ copies: [a] }, { copies: [b] }) =>
        compareText(a.file, b.file) || compareText(a.name, b.name),
    );
}

function groupsOfSet(set: string, lists: readonly RuleGroup[][]): SetGroup[] {
  const namesakes = new Map<string, number>();
  // Replicas may keep their files in different places, and one may have reloaded before the other.
  return findCopies(
    lists,
    ({ name, file, rules }) => [name, file, ruleKey(rules[0])],
    ({ name, file }) => [name, file],
    ({ name, rules }) => [name, ruleKey(rules[0])],
    ({ name, file }) => [name, basename(file)],
  ).map((copies) => {
    const [{ name }] = copies;
    namesakes.set(name, (namesakes.get(name) ?? 0) + 1);
    // The file is left out, so that a token still holds when the other replica answers.
    const identity = JSON.stringify([set, name, namesakes.get(name)]);
    return { copies, token: createHash('sha1').update(identity).digest('hex') };
  });
}

function parseRules(request: RequestContext, list: unknown, replica: ReplicaPlan): Promise<Rule[]> {
  return convertEach(request, list, ruleSchema, async (stored) => {
    const rule: Rule = { ...stored, labels: shownLabels(request, stored.labels, replica) };
    if (!maySeeRule(request, rule)) return undefined;
    const alerts = await parseAlerts(request, stored.alerts, replica);
    if (rule.type === RULE_TYPES.alert) rule.alerts = alerts;
    // A peer's ruler gives the causes of failed reads, which may be of groups that are not the client's.
    if (request.caller.isBound && replica.backend.group === request.fleet.rulers?.config.name)
      rule.lastError = undefined;
    if (!isBoundByMatchers(request)) return rule;
    // The error may quote series, and the state reflect alerts, that are not the client's.
    const state = rule.state && bestOf([{ state: 'inactive' }, ...alerts], stateScore).state;
    return { ...rule, state, lastError: undefined };
  });
}

/**
 * A rule's expression may be about anyone's series. So a client that is bound by matchers sees only
 * rules that have a fixed value, in scope, for each label that it is bound by.
 */
function maySeeRule(request: RequestContext, { type, name, labels }: Rule): boolean {
  const isFixed = ({ name }: Matcher): boolean => {
    const value = labelOf(labels, name);
    return name === METRIC_NAME || (value !== '' && !value.includes('{{'));
  };
  const metric = type === RULE_TYPES.alert ? 'ALERTS' : name;
  return request.scope.matchers.every(isFixed) && maySeeSeries(request, metric, labels);
}

function passes(wanted: ReadonlySet<string>, value: string): boolean {
  return wanted.size === 0 || wanted.has(value);
}

function isWanted(rule: Rule, { type, names, selectors }: RuleFilter): boolean {
  if ((type && rule.type !== RULE_TYPES[type]) || !passes(names, rule.name)) return false;
  return selectors.length === 0 || selectors.some((each) => matchesAll(rule.labels, each));
}

/** Versions of Prometheus space an expression differently. */
function ruleKey({ type, name, query, labels }: Rule): unknown {
  return [type, name, query.replace(/\s+/g, ''), labels];
}

/** A rule is healthy if it is on any replica, and has the alerts of them all. */
function mergeRule(copies: readonly Rule[], { excludeAlerts }: RuleFilter): Rule {
  const best = bestOf(
    copies,
    ({ health }) => HEALTHS.indexOf(health),
    ({ lastEvaluation }) => timeScore(lastEvaluation),
  );
  if (best.type !== RULE_TYPES.alert) return best;
  const alerts = excludeAlerts ? null : mergeAlerts(copies.map((copy) => copy.alerts ?? []));
  return { ...best, state: bestOf(copies, stateScore).state, alerts };
}
