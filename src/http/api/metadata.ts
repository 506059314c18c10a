import { type Handler, Hono } from 'hono';
import { BadRequestError } from '../../model/errors.ts';
import { decodeLabels, type Labels } from '../../model/labels.ts';
import { TRUNCATED } from '../../read/metadata/backend-api.ts';
import { findLabels } from '../../read/metadata/labels.ts';
import { findSeries } from '../../read/metadata/series.ts';
import type { RequestContext } from '../../read/request.ts';
import { type AppContext, type AppEnv, answerRequest, type Services } from '../context.ts';
import { shownInfos, shownWarnings } from '../disclosure.ts';
import { coverage } from './coverage.ts';
import { ITEM_ROUTES } from './items.ts';
import { sendJson } from './json-answer.ts';
import { type Form, formOf, type Parameters, parametersOf } from './parameters.ts';

const METHODS = ['GET', 'POST'];

interface Found {
  readonly data: unknown;
  readonly isTruncated?: boolean;
}

type Lister<T> = (
  c: AppContext,
  request: RequestContext,
  parameters: Parameters,
  warnings: Set<string>,
) => Promise<readonly T[]>;

/** The routes of Prometheus's JSON API whose answers are merged from the backends. */
export function metadataApi(services: Services): Hono<AppEnv> {
  const { gateway } = services;
  const answering =
    (
      find: (c: AppContext, request: RequestContext, form: Form) => Promise<Found>,
    ): Handler<AppEnv> =>
    (c) =>
      answerRequest(c, gateway, 'metadata', (request) =>
        sendJson(c.env.outgoing, request, async () => {
          const { data, isTruncated } = await find(c, request, await formOf(c, request));
          const warnings = new Set(shownWarnings(request.report));
          if (isTruncated) warnings.add(TRUNCATED);
          const infos = shownInfos(request.report);
          return {
            status: 'success',
            data,
            warnings: warnings.size > 0 ? warnings : undefined,
            infos: infos.length > 0 ? infos : undefined,
          };
        }),
      );
  const listing = <T>(
    list: Lister<T>,
    show = (found: T[]): Iterable<unknown> => found,
  ): Handler<AppEnv> =>
    answering(async (c, request, form) => {
      const parameters = parametersOf(form, request);
      const found = await list(c, request, parameters, request.report.warnings);
      return {
        data: show(found.slice(0, parameters.limit)),
        isTruncated: found.length > parameters.limit,
      };
    });

  const series: Lister<Labels> = async (_, request, { queries, limit }, warnings) => {
    if (queries[0].matchers.length === 0)
      throw new BadRequestError('no match[] parameter provided');
    return findSeries(request, queries, limit, warnings);
  };
  const labels: Lister<string> = (c, request, { queries, limit }, warnings) => {
    const name = c.req.param('name');
    return findLabels(request, queries, name && unescapeName(name), limit, warnings);
  };
  const api = new Hono<AppEnv>();
  const routes: typeof ITEM_ROUTES = { ...ITEM_ROUTES, '/coverage': coverage };
  for (const [path, find] of Object.entries(routes))
    api.on(
      METHODS,
      path,
      answering(async (_, request, form) => ({ data: await find(request, form, services) })),
    );
  return api
    .on(METHODS, '/series', listing(series, labelObjects))
    .on(METHODS, '/labels', listing(labels))
    .on(METHODS, '/label/:name/values', listing(labels));
}

/** One at a time, as objects take several times the memory of encoded labels. */
function* labelObjects(series: readonly Labels[]): Iterable<object> {
  for (const labels of series) yield Object.fromEntries(decodeLabels(labels));
}

/** Undoes Prometheus's `U__` escaping, and like it leaves a name alone that is not soundly escaped. */
function unescapeName(name: string): string {
  if (
    !/^U__(?:[^_]|__|_(?:(?:10|0[0-9a-f])[0-9a-f]{4}|[0-9a-f]{1,5})_)*$/i.test(name) ||
    name[0] !== 'U'
  )
    return name;
  return name
    .slice(3)
    .replace(/_([0-9a-f]*)_/gi, (_, code) =>
      code ? String.fromCodePoint(Number.parseInt(code, 16)) : '_',
    );
}
