// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config's references look like this
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { makeTarget } from '../../../src/backend/client/target.ts';
import { parseListenAddress } from '../../../src/cli/flags.ts';
import { parseAddress } from '../../../src/config/address.ts';
import { configOf } from '../../../src/config/settings.ts';
import { decodeText } from '../../../src/config/text.ts';
import { parseMoment } from '../../../src/model/time.ts';
import { parseBytes, parseDuration } from '../../../src/model/units.ts';
import { GROUPS, parse } from './helpers.ts';

const YAML = 'groups:\n  - replicas: [a:9090]\n    labels: {city: Zürich}\n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const files = {
  'a byte-order mark': Buffer.from(`\ufeff${YAML}`),
  CRLF: Buffer.from(YAML.replaceAll('\n', '\r\n')),
  'UTF-16': utf16(`\ufeff${YAML}`),
  'UTF-16 without a mark': utf16(YAML),
  'big-endian UTF-16': utf16(`\ufeff${YAML}`).swap16(),
  'JSON with tabs': Buffer.from(
    JSON.stringify({ groups: [{ replicas: ['a:9090'], labels: { city: 'Zürich' } }] }, null, '\t'),
  ),
  'document markers and empty sections': Buffer.from(`---\n${YAML}limits:\nclients:\n...\n`),
  'a lone item for a list': Buffer.from(YAML.replace('[a:9090]', 'a:9090')),
  'a merge': Buffer.from('groups:\n  - <<: {labels: {city: Zürich}}\n    replicas: [a:9090]'),
};
for (const [name, bytes] of Object.entries(files)) {
  test(`a file may have ${name}`, () =>
    assert.equal(JSON.stringify(parse(decodeText(bytes, 'c.yml'))), JSON.stringify(parse(YAML))));
}

test('a legacy code page is refused at its line', () =>
  assert.throws(() => decodeText(Buffer.from(YAML, 'latin1'), 'c.yml'), /c.yml:3: .*as UTF-8/));

test('a Markdown fence is named as the cause', () =>
  assert.throws(() => parse(`\`\`\`yaml\n${YAML}\`\`\`\n`), /c.yml:1: .*remove the ``` lines/));

test('text stays as it was typed, and references are filled in', () => {
  const env = { A: 'x: #y\n', EMPTY: '', NESTED: '${A}' };
  for (const [typed, wanted] of [
    ['007', '007'],
    ['1.10', '1.10'],
    ['no', 'no'],
    ['${A}', 'x: #y\n'],
    ['"<${EMPTY}>"', '<>'],
    ['${NESTED}', '${A}'],
    ['${UNSET:-eu, west}', 'eu, west'],
    ['${EMPTY:-eu}', 'eu'],
    ['$${A}', '${A}'],
    ['pa$$word$A', 'pa$$word$A'],
  ]) {
    const text = `# \${NOT_SET}\n${GROUPS}    labels: {l: ${typed}}`;
    assert.equal(parse(text, env).config.groups[0].labels?.l, wanted);
  }
});

test('addresses', () => {
  for (const [typed, wanted, settings = {}] of [
    ['prom:9090', 'http://prom:9090/api/v1/read'],
    [' HTTP://Prom:9090/ ', 'http://prom:9090/api/v1/read'],
    ['https://prom/api/v1/read/', 'https://prom/api/v1/read'],
    ['prom/sub/api/v1/read?x=a@b', 'http://prom/sub/api/v1/read?x=a@b'],
    ['[::1]:9090', 'http://[::1]:9090/api/v1/read'],
    ['u:p%2F@prom_1', 'http://prom_1/api/v1/read'],
    ['prom', 'http://prom/sub/api/v1/read', { path_prefix: 'sub/' }],
    ['prom/graph?g0.expr=up @ 5&g0.tab=1', 'http://prom/api/v1/read'],
    ['prom/graph/query?g0.expr=a{b="http://c"}', 'http://prom/graph/api/v1/read'],
    ['prom/sub/targets#pool-node', 'http://prom/sub/api/v1/read'],
    ['prom/#fleet', 'http://prom/api/v1/read'],
    ['prom/prometheus/api/v1/query?query=up', 'http://prom/prometheus/api/v1/read'],
    ['prom/query', 'http://prom/query/api/v1/read'],
    ['prom/api/v1', 'http://prom/api/v1/prom/read?db=x', { read_path: '/prom/read?db=x' }],
    ['prom?u=1', 'http://prom/r?db=x&u=1', { read_path: '/r?db=x' }],
  ] as const) {
    const { origin, readPath } = makeTarget(parseAddress(typed).url, settings, {});
    assert.equal(origin + readPath, wanted);
  }
  const bad = ['', 'ftp://a', 'http:/a', 'http//a', 'a:99999', 'a b', 'dnsx+http://a', '/a'];
  for (const typed of [
    ...bad,
    'http://a,http://b',
    'http://u:1/pw@a',
    'http://u:1?pw@a',
    'http://u:1#pw@a',
  ])
    assert.equal(parseAddress(typed), undefined, typed);
});

test('--backend may list replicas with commas', () => {
  for (const typed of ['http://a:1,http://b:2', 'a:1,b:2', 'a:1, b:2']) {
    const { replicas } = configOf([typed]).groups[0];
    assert.deepEqual(
      replicas.map(({ url }) => url.url.host),
      ['a:1', 'b:2'],
    );
  }
});

const values = [
  [parseDuration, { '1h30m': 5_400_000, '1.5s': 1500, '2w': 1_209_600_000, '5ms': 5, 0: 0 }],
  [parseDuration, { 30: undefined, '1m1h': undefined, '5M': undefined, '-1s': undefined }],
  [parseBytes, { '512MiB': 2 ** 29, '512Mi': 2 ** 29, '512 MB': 512e6, '1.5gb': 1.5e9 }],
  [parseBytes, { '5.36870912e+08': 2 ** 29, '1,5GB': undefined, '-1': undefined }],
  [parseMoment, { '-1d': { ms: -86_400_000, relative: true }, '1d': undefined }],
  [parseMoment, { '1970-01-01T02:00:00+01:00': { ms: 3_600_000, relative: false } }],
  [parseMoment, { '1970-01-01 02:00+0100': { ms: 3_600_000, relative: false } }],
  [parseMoment, { '2026-02-30': undefined, '2026-01-01T00:00:00': undefined }],
  [parseListenAddress, { ':1': { host: undefined, port: 1 }, '[::1]:1': { host: '::1', port: 1 } }],
] as const;
for (const [read, cases] of values) {
  test(`${read.name}: ${Object.keys(cases).join(', ')}`, () => {
    for (const [typed, wanted] of Object.entries(cases))
      assert.deepEqual(read(typed), wanted, typed);
  });
}
