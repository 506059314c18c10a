import { Hono } from 'hono';
import type { HttpClient } from '../backend/client/http-client.ts';
import { DEFAULT_ENCODE_OPTIONS, encodeChunks } from '../chunk/encode.ts';
import { READ_PATH, RULER, type RuleFile } from '../config/types.ts';
import { isSameSecret } from '../http/access/access.ts';
import { requestId } from '../http/access/caller.ts';
import { type AppEnv, isFailing, type RuleGroupHealth, type RuleHealth } from '../http/context.ts';
import { readRoute } from '../http/remote-read/route.ts';
import { GatewayError, messageOf, UnavailableError } from '../model/errors.ts';
import { compareLabels, encodeLabels, METRIC_NAME } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import { Samples } from '../model/samples.ts';
import type { Chunk, Series } from '../model/series.ts';
import { LoopbackServer } from '../promql/process/loopback.ts';
import { type Address, clientOf } from '../promql/process/supervised.ts';
import { fleetQuerier } from '../read/compose.ts';
import type { Gateway } from '../read/gateway.ts';
import { FULL_SCOPE } from '../read/plan/resolved-query.ts';
import type { SelectOptions, SeriesSource } from '../read/querier.ts';
import type { RequestContext } from '../read/request.ts';
import { Dependencies } from './dependencies.ts';
import { filterOf, type RulesData, rulesOf } from './health.ts';
import { FAILING_GROUPS_METRIC } from './ruler-config.ts';

/** A read that ends longer ago than this has an `offset`, and is not just delayed. */
const MAX_DELAY_MS = 55_000;

/** One process's link to the ruler: a client for its API, and a loopback port for its reads. */
export class RulerLink {
  readonly server: LoopbackServer;
  #ruler: { readonly client: HttpClient; readonly password: string } | undefined;
  #dependencies = new Dependencies([]);

  constructor(gateway: Gateway) {
    const reads = new Hono<AppEnv>()
      .use(async (c, next) => {
        const given = c.req.header('authorization') ?? '';
        if (!this.#ruler || !isSameSecret(given, `Bearer ${this.#ruler.password}`))
          throw new GatewayError(403, "this port serves only the ruler's reads");
        c.set('options', {
          caller: { address: RULER, requestId: requestId(c.env.incoming) },
          scope: FULL_SCOPE,
          headers: {},
          dedup: true,
          // Even then, a group that is not optional stays required.
          partialResponse: gateway.config.rules?.partial_response ? undefined : false,
          isForRule: true,
        });
        await next();
      })
      .post(READ_PATH, readRoute(gateway, { select: this.#select.bind(this) }));
    this.server = new LoopbackServer(reads);
  }

  get isConnected(): boolean {
    return this.#ruler !== undefined;
  }

  connect(address: Address): void {
    this.#ruler?.client.close();
    this.#ruler = { client: clientOf(address), password: address.password };
  }

  setRuleFiles(files: readonly RuleFile[]): void {
    this.#dependencies = new Dependencies(files);
  }

  async groups(names?: readonly string[]): Promise<RuleGroupHealth[]> {
    const { groups } = await this.rules(filterOf(names));
    return groups;
  }

  /** The `data` of the ruler's /api/v1/rules. */
  async rules(search: URLSearchParams): Promise<RulesData> {
    return rulesOf(this.client, search).catch((cause) => {
      throw new UnavailableError(`${RULER}: ${messageOf(cause)}`, { cause });
    });
  }

  close(): void {
    this.#ruler?.client.close();
    this.server.close();
  }

  get client(): HttpClient {
    if (!this.#ruler) throw new UnavailableError(`${RULER} has not started`);
    return this.#ruler.client;
  }

  /** The fleet, except that the results of a rule that has failed are an error, and not just absent. */
  async *#select(
    query: Query,
    request: RequestContext,
    options?: SelectOptions,
  ): ReturnType<SeriesSource['select']> {
    if (
      query.matchers.some(
        ({ name, value }) => name === METRIC_NAME && value === FAILING_GROUPS_METRIC,
      )
    ) {
      yield failingGroups(await this.groups(), query.range.endMs);
      return;
    }
    const names = this.#dependencies.rulesBehind(query.matchers);
    const rules = (names.length > 0 ? await this.groups(names) : [])
      .flatMap((group) => group.rules)
      .filter(({ name }) => names.includes(name));
    const failing = rules.find(isFailing);
    if (failing)
      throw new UnavailableError(
        `it reads the results of the rule ${failing.name}, which is failing`,
      );
    yield* fleetQuerier.select(query, request, options);
    const late = rules.length > 0 && (await findLateRule(rules, query, request));
    if (late)
      throw new UnavailableError(
        `it reads the results of the rule ${late.name}, which had not run yet`,
      );
  }
}

/** A rule whose results the read may lack only because it had not run by the time of the evaluation. */
async function findLateRule(
  rules: readonly RuleHealth[],
  query: Query,
  request: RequestContext,
): Promise<RuleHealth | undefined> {
  const isEmpty = request.report.stats.samples === 0;
  const ranAtMs = ({ lastEvaluation }: RuleHealth): number => Date.parse(lastEvaluation);
  const sharesName = (rule: RuleHealth): boolean =>
    rules.some((other) => other !== rule && other.name === rule.name);
  const waiting = rules.find((rule) => !(ranAtMs(rule) > 0) && (isEmpty || sharesName(rule)));
  if (waiting || !isEmpty) return waiting;
  // An evaluation that is delayed keeps its timestamp, so the first results can be newer than that.
  const range = { startMs: query.range.endMs + 1, endMs: Date.now() };
  const newer = rules.find((rule) => ranAtMs(rule) >= query.range.endMs);
  if (!newer || range.endMs - range.startMs > MAX_DELAY_MS) return undefined;
  for await (const _ of fleetQuerier.select({ ...query, range }, request));
  return request.report.stats.samples > 0 ? newer : undefined;
}

function failingGroups(groups: readonly RuleGroupHealth[], timeMs: number): Series[] {
  const samples = new Samples();
  samples.push(timeMs, 1);
  const chunks: Chunk[] = [];
  encodeChunks(samples, Int32Array.of(0), DEFAULT_ENCODE_OPTIONS, chunks);
  return groups
    .filter(({ rules }) => rules.some(isFailing))
    .map(({ file, name }) => {
      const labels = { [METRIC_NAME]: FAILING_GROUPS_METRIC, file, rule_group: name };
      return { labels: encodeLabels(Object.entries(labels)), chunks };
    })
    .sort((a, b) => compareLabels(a.labels, b.labels));
}
