// Keeps the JSON Schema, the examples and the reference true to the one schema.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Ajv } from 'ajv';
import { parse as parseYaml } from 'yaml';
import { z } from 'zod';
import { jsonSchema } from '../../../src/config/schema.ts';
import { parseSettings, readSources } from '../../../src/config/settings.ts';
import { webSchema } from '../../../src/config/web-schema.ts';
import { runCli } from '../../support/gateway.ts';
import { withCurrentTables } from '../../support/reference.ts';
import { outOfDate, REFERENCE_FILE, SCHEMA_FILE, textOf } from '../../support/repository.ts';
import { GROUPS, parse } from './helpers.ts';

const pathOf = (name: string) => fileURLToPath(new URL(`../../../${name}`, import.meta.url));
const WEB_EXAMPLE = 'web.example.yml';
const reference = textOf(REFERENCE_FILE);
const schema = jsonSchema();
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
const assertValid = (text: string) =>
  assert.ok(validate(parseYaml(text)), JSON.stringify(validate.errors));

test('the JSON Schema is current', () => {
  assert.deepEqual(
    JSON.parse(textOf(SCHEMA_FILE)),
    JSON.parse(JSON.stringify(schema)),
    outOfDate(SCHEMA_FILE),
  );
});

test('the tables of the reference are current', () => {
  assert.equal(reference, withCurrentTables(reference), outOfDate(REFERENCE_FILE));
});

for (const name of readdirSync(pathOf('config'))) {
  if (!name.endsWith('.yml') || name === WEB_EXAMPLE) continue;
  test(`config/${name} loads, and the JSON Schema accepts it`, () => {
    const flags = {
      configFile: pathOf(`config/${name}`),
      webConfigFile: pathOf(`config/${WEB_EXAMPLE}`),
      backends: [],
    };
    assert.ok(parseSettings(readSources(flags), {}).config.groups.length > 0);
    assertValid(textOf(`config/${name}`));
  });
}

test('the JSON Schema accepts every config in the reference and the guide to pairs', () => {
  const blocks = [
    ...(reference + textOf('docs/guides/ha-pair.md')).matchAll(/```yaml\n(groups:.*?)```/gs),
  ];
  assert.ok(blocks.length > 0);
  for (const [, text] of blocks) assertValid(text);
});

test('the JSON Schema and the gateway agree on short forms and on typos', () => {
  for (const text of [
    'groups: [{replicas: a, files: b}]',
    `${GROUPS}limits: {range: 0, memory: 2000000}`,
    `${GROUPS}limits:\nclients:`,
  ]) {
    assertValid(text);
    parse(text);
  }
  for (const text of [
    '{}',
    'groups: a',
    'groups: [{replica: [a]}]',
    'groups: [{replicas: [{uri: a}]}]',
    `${GROUPS}    tls_config: {cafile: a}`,
    `${GROUPS}    optional: maybe`,
    `${GROUPS}limit: {}`,
    `${GROUPS}timeouts: {read: 30}`,
    `${GROUPS}chunks: {samples_per_chunk: 0}`,
  ]) {
    assert.equal(validate(parseYaml(text)), false, text);
    assert.throws(() => parse(text), /^Error: c.yml:\d/);
  }
});

/** Each key that holds a value, with its default. A replica's settings are those of a group. */
function keysOf(node, path = ''): [string, string][] {
  const { properties } = node.items ?? node;
  if (
    !properties ||
    /^(groups\[\]\.(replicas|http_sd|kubernetes\.api_server)|groups\[\]\.oauth2\.tls_config|rules\.peers|query_url)$/.test(
      path,
    )
  ) {
    const isPlain = node.default !== undefined && typeof node.default !== 'object';
    return [[path.replace('groups[].', ''), isPlain ? String(node.default) : '']];
  }
  const prefix = path && `${path}${node.items ? '[]' : ''}.`;
  return Object.entries(properties).flatMap(([key, child]) => keysOf(child, prefix + key));
}

test('the reference has every key and no other, with its default', () => {
  // A key and its `_file` form share a row.
  const rows = [
    ...reference.matchAll(/^\| `([a-z][\w.[\]]*)`(?:, `(\1_file)`)? \| (?:`(.+?)`)?/gm),
  ];
  const listed = rows.flatMap(([, key, fileKey, value = '']) => [
    [key, value],
    ...(fileKey ? [[fileKey, '']] : []),
  ]);
  const web = z.toJSONSchema(webSchema('.'), { io: 'input' });
  assert.deepEqual(
    Object.fromEntries(listed),
    Object.fromEntries([...keysOf(schema), ...keysOf(web)]),
  );
});

test('the reference has every flag of serve and check', async (t) => {
  const helps = await Promise.all(
    ['serve', 'check'].map((command) => runCli(t, [command, '--help']).exit),
  );
  const flagsIn = (text: string, pattern: RegExp) =>
    new Set([...text.matchAll(pattern)].map(([, flag]) => flag));
  assert.deepEqual(
    flagsIn(reference, /^\| `(--[\w.-]+)/gm),
    flagsIn(helps.map(({ stdout }) => stdout).join(''), /^ {2}(--[\w.-]+)/gm),
  );
});
