// Fuzzes the routes for cost. Each request repeats a seeded fragment up to a large size, in a place
// that some parser reads, and the gateway's CPU time for it is taken from Linux.
import { request as httpRequest } from 'node:http';
import { compress, encode } from '../../test/support/protocol.ts';
import { type Random, seeded } from '../../test/support/random.ts';
import { cpuMs } from '../speed/measure.ts';
import { withStack } from './stack.ts';

const KIB = 1024;
const MIB = 1024 * KIB;
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const PATTERN_PARTS = String.raw`a . | ( ) (?: (?i) (?s) * + ? {9} {1000} [a-z] [^a] [ ] [: \pL \p{Greek} \W \Q \E \b [B-\x{1e942}] é ^ $ \\ [[:alpha:]]`;
const SELECTOR_PARTS = String.raw`a="b", a=~"x", "a.b"="c", , " ' { } # \ a ( [ = \x41 é`;
const EXPRESSION_PARTS = 'a a+ ( ) sum( {a="b"} [5m] [5m:] - ^ , " # 1 @ offset';
const TEXT_PARTS = 'a & = % %41 + , ; : / . _ __ _41_ 1 e - U__ a= &a match[]=';
const ITEM_PARAMETERS = [
  'rules?match[]',
  'rules?rule_name[]',
  'rules?group_limit',
  'targets?scrapePool',
  'metadata?metric',
];
const PROTOBUF_PARTS = ['0a00', '1000', '1200', '1a00', '0a021a00', '2200', 'ff', '00', '7801'];

interface Probe {
  readonly path: string;
  readonly headers?: Record<string, string>;
  readonly body?: Uint8Array | string;
}

const remoteRead = (message: Uint8Array): Probe => ({
  path: '/api/v1/read',
  body: compress(message),
});
const withMatcher = (name: string, value: string) =>
  remoteRead(
    encode('ReadRequest', { queries: [{ endMs: 1, matchers: [{ type: 2, name, value }] }] }),
  );
const form = (path: string, body: string): Probe => ({ path, headers: FORM, body });
const escaped = encodeURIComponent;

/** Inputs that were once costly. */
const KNOWN: Record<string, () => Probe> = {
  'empty parameters': () => form('/api/v1/labels', 'a&'.repeat(15 * MIB)),
  'folded ranges': () => withMatcher('a', `(?i)${'[B-\\x{1e942}]'.repeat(1000)}`),
  'many matchers': () => form('/api/v1/series', `match[]={${'a="",'.repeat(6500)}}&`.repeat(30)),
  'a long name': () => withMatcher('n'.repeat(8 * MIB), '('),
  'a long URL': () => ({ path: `/api/v1/series?match[]=m{i=~"${'pod-1|'.repeat(30_000)}"}` }),
};

function fragmentOf(random: Random, parts: readonly string[]) {
  return Array.from({ length: random.int(1, 4) }, () => random.pick(parts)).join('');
}

/** Sizes are spread evenly over their orders of magnitude. */
function repeated(random: Random, parts: string, mostBytes: number) {
  const fragment = fragmentOf(random, parts.split(' '));
  const bytes = KIB * (mostBytes / KIB) ** random.next();
  return fragment.repeat(Math.ceil(bytes / fragment.length));
}

const patternOf = (random: Random) =>
  random.pick(['', '(?i)']) + repeated(random, PATTERN_PARTS, 64 * KIB);
const selectorOf = (random: Random, mostBytes: number) =>
  escaped(`{${repeated(random, SELECTOR_PARTS, mostBytes)}}`);
const headerOf = (random: Random) => repeated(random, TEXT_PARTS, MIB);

const FUZZED: Record<string, (random: Random) => Probe> = {
  pattern: (random) => withMatcher('a', patternOf(random)),
  'pattern on an external label': (random) => withMatcher('replica', patternOf(random)),
  protobuf: (random) => {
    const fragment = Buffer.from(fragmentOf(random, PROTOBUF_PARTS), 'hex');
    return remoteRead(Buffer.alloc(random.pick([MIB, 31 * MIB]), fragment));
  },
  snappy: (random) => {
    // The framing format's header, or a block that claims to hold 31 MiB.
    const head = Buffer.from(random.pick(['ff060000734e61507059', '8080c00f']), 'hex');
    const fragment = fragmentOf(random, ['00', '0061', 'fe000000', '01', '0101', '80000000']);
    const rest = Buffer.alloc(random.pick([MIB, 30 * MIB]), Buffer.from(fragment, 'hex'));
    return { path: '/api/v1/read', body: Buffer.concat([head, rest]) };
  },
  selector: (random) => form('/api/v1/series', `match[]=${selectorOf(random, MIB)}`),
  expression: (random) =>
    form('/api/v1/query_exemplars', `query=${escaped(repeated(random, EXPRESSION_PARTS, MIB))}a`),
  'parameters of rules, targets and metadata': (random) => {
    const [route, key] = random.pick(ITEM_PARAMETERS).split('?');
    return form(`/api/v1/${route}`, `${key}=${repeated(random, TEXT_PARTS, MIB)}`);
  },
  'selector in Explain': (random) => ({ path: `/?selector=${selectorOf(random, 256 * KIB)}` }),
  form: (random) =>
    form(`/api/v1/${random.pick(['labels', 'query'])}`, repeated(random, TEXT_PARTS, 30 * MIB)),
  'query string': (random) => {
    const route = random.pick(['/', '/metrics', '/api/v1/labels', '/api/v1/status/config']);
    const key = random.pick(['', 'start=', 'limit=', 'dedup=', 'selector=m&end=']);
    return { path: `${route}?${key}${repeated(random, TEXT_PARTS, MIB)}` };
  },
  path: (random) => ({ path: `/api/v1/label/U__${repeated(random, TEXT_PARTS, 32 * KIB)}/values` }),
  header: (random) => {
    const name = random.pick(['x-forwarded-for', 'authorization', 'x-request-id', 'traceparent']);
    return { path: '/api/v1/series?match[]=none', headers: { [name]: headerOf(random) } };
  },
};

/** The status, or 0 where the gateway closed the connection before the request was sent. */
function send(url: string, { path, headers, body }: Probe) {
  return new Promise<number>((resolve) => {
    const method = body === undefined ? 'GET' : 'POST';
    httpRequest(url, { method, path, headers, agent: false, timeout: 30_000 })
      .on('response', (response) =>
        response.on('close', () => resolve(response.statusCode ?? 0)).resume(),
      )
      .on('timeout', () => resolve(504))
      .on('error', () => resolve(0))
      .end(body);
  });
}

/** The costliest request of each kind. It is right if it took at most `mostCpuMs`, and nothing broke. */
export function requestCost(rounds: number, mostCpuMs: number) {
  const config = { limits: { memory: '64MiB' }, trusted_proxies: ['127.0.0.0/8'] };
  return withStack({ series: 3, samples: 10 }, config, async ({ gateway, peakMiB }) => {
    // The first use of a route loads its code, which is no cost of the input.
    for (const path of ['/?selector=none', '/api/v1/labels']) await send(gateway.url, { path });
    const results = [];
    for (const [kind, make] of Object.entries({ ...KNOWN, ...FUZZED })) {
      let worst = { seed: 0, status: 0, cpuMs: -1 };
      let broke = false;
      for (let seed = 0; seed < (kind in KNOWN ? 1 : rounds); seed++) {
        const probe = make(seeded(seed));
        const beforeMs = cpuMs(gateway.child.pid);
        const status = await send(gateway.url, probe);
        const tookMs = Math.round(cpuMs(gateway.child.pid) - beforeMs);
        broke ||= status === 500 || status === 504;
        if (tookMs > worst.cpuMs) worst = { seed, status, cpuMs: tookMs };
      }
      results.push({
        kind,
        ...worst,
        peakMiB: peakMiB(),
        right: !broke && worst.cpuMs <= mostCpuMs,
      });
    }
    return results;
  });
}
