// The parameters of the routes for metric metadata, exemplars, rules, alerts and targets.

import { LimitError } from '../../model/errors.ts';
import { maxSelectorBytes } from '../../model/limits.ts';
import { selectorsIn } from '../../model/selector.ts';
import { isEmpty } from '../../model/time.ts';
import { findAlerts } from '../../read/items/alerts.ts';
import { presentQuery } from '../../read/items/ask-replicas.ts';
import { findExemplars } from '../../read/items/exemplars.ts';
import { findMetricMetadata } from '../../read/items/metric-metadata.ts';
import { fillInCauses } from '../../read/items/rule-causes.ts';
import { findRules } from '../../read/items/rules.ts';
import { findTargets } from '../../read/items/targets.ts';
import { parseSelectors } from '../../read/limits.ts';
import type { RequestContext } from '../../read/request.ts';
import type { Services } from '../context.ts';
import { checkSelective, type Form, invalid, rangeOf, textOf } from './parameters.ts';

/** The longest name of a metric or a scrape pool that is put in a URL for the backends. */
const MAX_NAME_LENGTH = 2048;

/** Each gives the `data` of its route's answer. */
export const ITEM_ROUTES: Record<
  string,
  (request: RequestContext, form: Form, services: Services) => Promise<unknown>
> = {
  '/metadata': metadata,
  '/query_exemplars': exemplars,
  '/rules': rules,
  '/alerts': findAlerts,
  '/targets': targets,
};

function integerOf(form: Form, name: string): number | undefined {
  const text = textOf(form, name);
  if (text === undefined) return undefined;
  if (!/^[+-]?\d{1,19}$/.test(text)) throw invalid(name, 'expected a whole number');
  return Number(text);
}

function nameOf(form: Form, name: string): string | undefined {
  const text = textOf(form, name);
  if (text && text.length > MAX_NAME_LENGTH)
    throw invalid(name, `it is over the ${MAX_NAME_LENGTH} characters allowed`);
  return text;
}

function metadata(request: RequestContext, form: Form): Promise<unknown> {
  // Unlike on the label routes, Prometheus takes `limit=0` here to ask for nothing.
  const limit = integerOf(form, 'limit') ?? -1;
  const limitPerMetric = integerOf(form, 'limit_per_metric') ?? 0;
  return findMetricMetadata(request, {
    metric: nameOf(form, 'metric'),
    limit: limit < 0 ? Infinity : limit,
    limitPerMetric: limitPerMetric > 0 ? limitPerMetric : Infinity,
  });
}

function exemplars(request: RequestContext, form: Form): Promise<unknown> {
  const { limits } = request.config;
  const range = rangeOf(form);
  if (isEmpty(range)) throw invalid('end', 'it is before start');
  const expression = textOf(form, 'query');
  if (!expression) throw invalid('query', 'expected a PromQL expression');
  const maxBytes = maxSelectorBytes(limits);
  if (expression.length > maxBytes)
    throw new LimitError('regex_bytes', `the query is over the ${maxBytes} bytes allowed`);
  const selectors = parseSelectors(selectorsIn(expression), limits);
  const queries = selectors.map((matchers) => ({ range, matchers }));
  request.accept(queries);
  checkSelective('query', selectors);
  return findExemplars(request, queries);
}

async function rules(
  request: RequestContext,
  form: Form,
  { activity }: Services,
): Promise<unknown> {
  const type = textOf(form, 'type')?.toLowerCase();
  if (type !== undefined && type !== 'alert' && type !== 'record')
    throw invalid('type', 'expected alert or record');
  const excludeAlerts = textOf(form, 'exclude_alerts') ?? 'false';
  if (!/^(?:1|t|true|0|f|false)$/i.test(excludeAlerts))
    throw invalid('exclude_alerts', 'expected true or false');
  const groupLimit = integerOf(form, 'group_limit') ?? Infinity;
  if (groupLimit <= 0) throw invalid('group_limit', 'expected a number above 0');
  const nextToken = textOf(form, 'group_next_token');
  if (nextToken && groupLimit === Infinity)
    throw invalid('group_next_token', 'it needs group_limit too');
  const selectors = parseSelectors(form.get('match[]') ?? [], request.config.limits);
  request.accept(selectors.map((matchers) => presentQuery(matchers)));
  checkSelective('match[]', selectors);
  const found = await findRules(request, {
    type,
    names: new Set(form.get('rule_name[]')),
    groups: new Set(form.get('rule_group[]')),
    files: new Set(form.get('file[]')),
    selectors,
    excludeAlerts: /^[1t]/i.test(excludeAlerts),
    groupLimit,
    nextToken,
  });
  // The causes name backends.
  if (request.fleet.rulers && !request.caller.isBound) await fillInCauses(found.groups, activity);
  return found;
}

function targets(request: RequestContext, form: Form): Promise<unknown> {
  return findTargets(request, {
    state: textOf(form, 'state')?.toLowerCase() ?? 'any',
    scrapePool: nameOf(form, 'scrapePool'),
  });
}
