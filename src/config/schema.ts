import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { z } from 'zod';
import { LIMITS } from '../model/limits.ts';
import { groupSchema, isLabelName, isSettableHeader, replicaSchema } from './backend-schema.ts';
import { type FileKinds, fileKinds } from './files.ts';
import { type ClientConfig, type Config, RULES_GROUP, type RulesConfig } from './types.ts';
import {
  addProblem,
  delay,
  duration,
  exclusive,
  flag,
  headerValue,
  integer,
  limit,
  list,
  map,
  name,
  oneOf,
  pattern,
  scalar,
  section,
  selectors,
  size,
  suggest,
  timeout,
} from './values.ts';

const MIN_CHUNK_BYTES = 32;
const MIN_MEMORY_BYTES = 1024 * 1024;
const CLIENT_CREDENTIALS = [
  'bearer_token',
  'bearer_token_file',
  'basic_auth_user',
  'certificate_name',
] as const;

type LimitsShape = Record<keyof typeof LIMITS, z.ZodPrefault<z.ZodType<number>>>;

/** A key for each row of the table of limits. */
function limitsShape(): LimitsShape {
  const units = { count: integer(0), bytes: size(), duration };
  return Object.fromEntries(
    Object.entries(LIMITS).map(([key, row]) => [
      key,
      limit(units[row.unit]).prefault(row.default).describe(row.description),
    ]),
  ) as LimitsShape;
}

const network = scalar({
  expected: 'an IP address or a network such as 10.0.0.0/8',
  read(typed) {
    const [, ip = '', bits = '0'] = /^([^/]+)(?:\/(\d+))?$/.exec(typed) ?? [];
    return isIP(ip) && Number(bits) <= (isIP(ip) === 4 ? 32 : 128) ? typed : undefined;
  },
});

const dnsServer = scalar({
  expected: 'an IP address, with a port or without',
  read(typed) {
    const [, v6 = '', v4 = '', port = '53'] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(typed) ?? [];
    const isServer = (isIP(v6) === 6 || isIP(v4)) && Number(port) > 0 && Number(port) <= 65_535;
    return isServer || isIP(typed) ? typed : undefined;
  },
});

const forwardedHeader = scalar({
  expected: 'the name of a header that can be forwarded',
  read: (typed) =>
    isSettableHeader(typed) && !/^host$/i.test(typed) ? typed.toLowerCase() : undefined,
});

/** The flags that the gateway sets itself, and the keys that stand for some of them. */
const OWN_FLAGS =
  /^--(config\.file|log\.|storage\.tsdb\.path|web\.(config\.file|listen-address|route-prefix|external-url)|query\.(timeout|max-concurrency|lookback-delta|max-samples))/;

const extraFlag = scalar({
  expected: 'one flag, such as --enable-feature=promql-experimental-functions',
  read(typed) {
    const [own, , , key] = OWN_FLAGS.exec(typed) ?? [];
    if (key) throw new Error(`set query.${key.replace('-', '_')} in place of ${own}`);
    if (own) throw new Error(`the gateway sets ${typed.split('=')[0]} itself`);
    return /^--[\w.-]+(=|$)/.test(typed) ? typed : undefined;
  },
});

function clientSchema({ file }: FileKinds): z.ZodType<ClientConfig> {
  return section({
    name: name.describe('Names the client in logs and metrics.'),
    bearer_token: headerValue
      .refine(Boolean, 'is empty')
      .optional()
      .describe('Identifies the client by this token.'),
    bearer_token_file: file.optional(),
    basic_auth_user: name
      .optional()
      .describe(
        'Identifies it as this user of the web config. A user whom no client names may read everything.',
      ),
    certificate_name: name
      .optional()
      .describe('Identifies it by the common name or a SAN of its verified certificate.'),
    groups: list(name).optional().describe('The only groups that it may read. Unset: all.'),
    matchers: selectors
      .default([])
      .describe('Selectors whose matchers are added to everything that it asks.'),
    limits: section({
      series: limit(integer(0))
        .optional()
        .describe('Replaces `limits.series`, and counts over a whole PromQL query.'),
      samples: limit(integer(0))
        .optional()
        .describe('Replaces `limits.samples`, and counts over a whole PromQL query.'),
      range: limit(duration).optional().describe('Replaces `limits.range`.'),
      concurrent_reads: limit(integer(0))
        .optional()
        .describe('Its requests at once, in each worker. More wait, then get a 429.'),
      memory: limit(size(MIN_MEMORY_BYTES))
        .optional()
        .describe('What one of its requests may hold in the gateway.'),
    }).optional(),
  })
    .superRefine(exclusive(...CLIENT_CREDENTIALS))
    .refine(
      (client) => CLIENT_CREDENTIALS.some((key) => client[key] !== undefined),
      `set one of: ${CLIENT_CREDENTIALS.join(', ')}`,
    );
}

function rulesSchema(files: FileKinds, folder: string): z.ZodType<RulesConfig> {
  // The ruler runs in another folder than the config's.
  const located = (value: unknown, key = ''): unknown => {
    if (Array.isArray(value)) return value.map((item) => located(item, key));
    if (typeof value === 'string')
      return /_file$|^files$/.test(key) ? resolve(folder, value) : value;
    return mapped(Object(value));
  };
  const mapped = (block: object): Record<string, unknown> =>
    Object.fromEntries(Object.entries(block).map(([key, each]) => [key, located(each, key)]));
  return section({
    files: list(files.path)
      .default([])
      .describe("Rule files in Prometheus's format. The file name may have a `*`."),
    evaluation_interval: timeout.prefault('1m').describe('For rule groups that set no interval.'),
    storage_path: files.path
      .optional()
      .describe('The folder for recorded series and the state of `for`. Unset: a temporary one.'),
    alerting: map(Boolean, 'a key', z.unknown())
      .transform(mapped)
      .optional()
      .describe("Prometheus's `alerting` block, which names the Alertmanagers."),
    partial_response: flag
      .prefault('false')
      .describe('Evaluate rules even while an optional group is down.'),
    peers: list(replicaSchema(files))
      .default([])
      .describe(
        'Other gateways with the same rules, written like replicas. Their results fill gaps in ours.',
      ),
    extra_flags: list(extraFlag)
      .default([])
      .describe('More flags for the Prometheus that evaluates rules.'),
  }).refine(({ files, peers }) => files.length + peers.length > 0, 'set files, or peers, or both');
}

/** The one schema: it validates, gives the defaults and makes the JSON Schema. */
export function configSchema(folder: string): z.ZodType<Config> {
  const files = fileKinds(folder);
  return section({
    groups: list(groupSchema(files)).refine(
      (groups) => groups.length > 0,
      'needs at least one group',
    ),
    dedup: section({
      replica_labels: list(name.refine(isLabelName, 'cannot be a replica label'))
        .optional()
        .describe(
          'The labels that tell replicas apart, removed from every series. Unset: the external labels `prometheus_replica`, `replica` and `__replica__`.',
        ),
      presence: oneOf(['leader', 'union'])
        .prefault('leader')
        .describe(
          "`leader` hides a peer's series while the leader has its replacement, as during a relabelling. `union` shows both.",
        ),
    }).prefault({}),
    ignore_matchers: map(isLabelName, 'a label name that can be ignored', pattern)
      .default({})
      .describe(
        'Pairs of `label: pattern`. Drops the equality matchers that a client adds from its own external labels.',
      ),
    chunks: section({
      samples_per_chunk: integer(1, 65_535)
        .optional()
        .describe(
          "Re-encodes every chunk to this many samples. Unset: backends' chunks pass through.",
        ),
      max_bytes: limit(size(MIN_CHUNK_BYTES))
        .prefault('0')
        .describe('The largest chunk that the gateway encodes. 0 is no limit.'),
      start_timestamps: oneOf(['drop', 'keep'])
        .prefault('drop')
        .describe('`keep` sends start timestamps, in chunk encodings that not every client reads.'),
    }).prefault({}),
    timeouts: section({
      read: timeout.prefault('2m').describe('How long one read waits for a replica in all.'),
      straggler: timeout
        .prefault('5s')
        .describe(
          'How long a read waits for a replica while a peer is ready. It grows as the replica delivers.',
        ),
      client_stall: timeout.prefault('1m').describe('How long a client may go without reading.'),
      admission: delay
        .prefault('2s')
        .describe('How long a new read may queue before it gets a 503.'),
      slow_read: delay.prefault('5s').describe('A read this slow is logged at `info`.'),
      keep_alive: timeout
        .prefault('11m')
        .describe("How long an idle client connection stays open. Keep it above your proxy's."),
      shutdown_delay: delay.prefault('3s').describe('How long new reads are served after SIGTERM.'),
      shutdown: delay
        .prefault('2m')
        .describe('How long running reads have to finish after that delay.'),
    }).prefault({}),
    limits: section({
      memory: limit(size(MIN_MEMORY_BYTES))
        .optional()
        .describe(
          "What all reads together may buffer. Unset: a third of what the container's limit leaves, or at most 1GiB without one.",
        ),
      ...limitsShape(),
    }).prefault({}),
    discovery: section({
      refresh_interval: timeout
        .prefault('15s')
        .describe('How often DNS is looked up and servers are checked for changes.'),
      forget_after: duration
        .prefault('1h')
        .describe('How long reads still need a set whose servers have all left discovery.'),
      dns_servers: list(dnsServer)
        .optional()
        .describe("IP addresses of DNS servers. Unset: the system's."),
    }).prefault({}),
    clients: list(clientSchema(files)).default([]).describe('Who may read, and what.'),
    forward_headers: list(forwardedHeader)
      .default([])
      .describe(
        "Clients' headers to pass to backends, besides `traceparent`, `tracestate` and `X-Request-Id`.",
      ),
    trusted_proxies: list(network)
      .default([])
      .describe('Addresses and networks whose `X-Forwarded-For` is believed.'),
    query: section({
      timeout: timeout
        .optional()
        .describe('How long a query may take, queueing included. Unset: `timeouts.read`.'),
      max_concurrency: integer(1, 1000)
        .prefault('20')
        .describe('Queries evaluated at once, shared fairly among clients.'),
      max_subquery_steps: limit(integer(0))
        .prefault('5000000')
        .describe("The most steps in all of a query's subqueries."),
      default_step: timeout
        .prefault('1m')
        .describe(
          "The step of a subquery that gives none. Match the replicas' `evaluation_interval`.",
        ),
      lookback_delta: timeout.optional().describe("Prometheus's `--query.lookback-delta`."),
      max_samples: integer(1).optional().describe("Prometheus's `--query.max-samples`."),
      extra_flags: list(extraFlag)
        .default([])
        .describe('More flags for the Prometheus that evaluates queries.'),
    }).prefault({}),
    rules: rulesSchema(files, folder).optional().describe('Rules to evaluate over all groups.'),
    query_url: replicaSchema(files)
      .refine(({ url }) => url.lookup === 'none', 'expected the URL of one server')
      .optional()
      .describe(
        'In place of `--query.prometheus`: your own Prometheus that reads through the gateway, written like a replica.',
      ),
  }).superRefine(checkNames, { when: ({ issues }) => issues.length === 0 });
}

function checkNames({ groups, clients, rules }: Config, context: z.RefinementCtx): void {
  const refuse = (path: PropertyKey[], message: string): void =>
    addProblem(context, message, ...path);
  const names = groups.map((group) => group.name);
  names.forEach((each, i) => {
    if (names.indexOf(each) < i)
      refuse(['groups', i, 'name'], `another group is named "${each}"; give each its own name`);
  });
  if (rules && names.includes(RULES_GROUP))
    refuse(
      ['groups', names.indexOf(RULES_GROUP), 'name'],
      'is the name of the results of rules; give the group another',
    );
  if (rules) names.push(RULES_GROUP);
  clients.forEach((client, i) => {
    client.groups?.forEach((group, j) => {
      if (names.includes(group)) return;
      const message = `no group is named "${group}"; ${suggest(group, names)}`;
      refuse(['clients', i, 'groups', j], message);
    });
    for (const key of ['name', ...CLIENT_CREDENTIALS] as const) {
      const isTaken =
        client[key] && clients.slice(0, i).some((other) => other[key] === client[key]);
      if (isTaken) refuse(['clients', i, key], 'is the same as that of another client');
    }
  });
}

/** The config file's JSON Schema, for editors. */
export function jsonSchema(): object {
  const schema = z.toJSONSchema(configSchema('.'), {
    io: 'input',
    target: 'draft-7',
    override({ jsonSchema: node, path }) {
      if (node.type === 'array' || node.type === 'object') {
        // The short forms: a URL for a replica, a lone item for a list, and an empty section.
        const takesText = node.type === 'array' ? isText(node.items) : node.properties?.url;
        // A client's lists restrict it, and so need a value.
        const takesNull = !path.slice(0, -1).includes('clients');
        Object.assign(node, {
          type: [node.type, ...(takesText ? ['string'] : []), ...(takesNull ? ['null'] : [])],
        });
      }
      // One endpoint's section may stand for the list.
      if (path.at(-1) === 'http_sd')
        Object.assign(node, node.items, { type: ['array', 'object', 'string', 'null'] });
      // Defaults are given as the text that one would type.
      if (typeof node.default === 'string' && /^(\d+|true|false)$/.test(node.default))
        node.default = JSON.parse(node.default);
    },
  });
  return { title: 'promweave configuration', ...schema };
}

/** Whether a list's item may be written as text; a section may only if it is a replica. */
function isText(item: unknown): boolean {
  const { properties } = item as z.core.JSONSchema.BaseSchema;
  return !properties || 'url' in properties;
}
