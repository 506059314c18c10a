import { type Handler, Hono } from 'hono';
import { BadRequestError } from '../../model/errors.ts';
import { decodeLabels } from '../../model/labels.ts';
import type { Gateway } from '../../read/gateway.ts';
import { TRUNCATED } from '../../read/metadata/backend-api.ts';
import { findLabels, findSeries } from '../../read/metadata/metadata.ts';
import type { Read } from '../../read/read.ts';
import { answerAsRead } from '../answer.ts';
import type { AppContext, AppEnv } from '../context.ts';
import { shownWarnings } from '../disclosure.ts';
import { ResponseWriter } from '../response-writer.ts';
import { coverage } from './coverage.ts';
import { ITEM_ROUTES } from './items.ts';
import { type Form, formOf, type Parameters, parametersOf } from './parameters.ts';

const METHODS = ['GET', 'POST'];

interface Found {
  readonly data: unknown;
  readonly isTruncated?: boolean;
}

type Lister = (
  c: AppContext,
  read: Read,
  parameters: Parameters,
  warnings: Set<string>,
) => Promise<readonly unknown[]>;

/** The routes of Prometheus's JSON API whose answers are merged from the backends. */
export function metadataApi(gateway: Gateway): Hono<AppEnv> {
  const answering =
    (find: (c: AppContext, read: Read, form: Form) => Promise<Found>): Handler<AppEnv> =>
    (c) =>
      answerAsRead(c, gateway, 'metadata', async (read) => {
        const { data, isTruncated } = await find(c, read, await formOf(c, read));
        const warnings = new Set(shownWarnings(read.report));
        if (isTruncated) warnings.add(TRUNCATED);
        const body = JSON.stringify({
          status: 'success',
          data,
          warnings: warnings.size > 0 ? [...warnings] : undefined,
        });
        await new ResponseWriter(c.env.outgoing, read, { 'content-type': 'application/json' }).end([
          Buffer.from(body),
        ]);
      });
  const listing = (list: Lister): Handler<AppEnv> =>
    answering(async (c, read, form) => {
      const parameters = parametersOf(form, read);
      const found = await list(c, read, parameters, read.report.warnings);
      return {
        data: found.slice(0, parameters.limit),
        isTruncated: found.length > parameters.limit,
      };
    });

  const series: Lister = async (_, read, { queries, limit }, warnings) => {
    if (queries[0].matchers.length === 0)
      throw new BadRequestError('no match[] parameter provided');
    return (await findSeries(read, queries, limit, warnings)).map((labels) =>
      Object.fromEntries(decodeLabels(labels)),
    );
  };
  const labels: Lister = (c, read, { queries, limit }, warnings) => {
    const name = c.req.param('name');
    return findLabels(read, queries, name && unescapeName(name), limit, warnings);
  };
  const api = new Hono<AppEnv>();
  for (const [path, find] of Object.entries({ ...ITEM_ROUTES, '/coverage': coverage }))
    api.on(
      METHODS,
      path,
      answering(async (_, read, form) => ({ data: await find(read, form) })),
    );
  return api
    .on(METHODS, '/series', listing(series))
    .on(METHODS, '/labels', listing(labels))
    .on(METHODS, '/label/:name/values', listing(labels));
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
