import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { FileSource } from '../../../../src/fleet/discovery/file-sd.ts';

const LITERAL = ['[ab].y', '{a,b}.y', '!a.y', '+(a).y', 'a|b.y', '"a".y', '$a ^b.y', 'a\\b.y'];
const FILES = ['a.yml', 'ab.yml', '.c.yml', '..data.yml', 'a.y', ...LITERAL];
const dir = mkdtempSync(join(tmpdir(), 'file-sd-'));
after(() => rmSync(dir, { recursive: true }));
for (const file of FILES)
  writeFileSync(join(dir, file), JSON.stringify([{ targets: ['127.0.0.1:1'], labels: { file } }]));

const cases = [
  ['*.yml', ['.c.yml', 'a.yml', 'ab.yml']],
  ['**.yml', ['.c.yml', 'a.yml', 'ab.yml']],
  ['?.yml', ['a.yml']],
  ['?c.yml', ['.c.yml']],
  ...LITERAL.map((file) => [`${file}*`, [file]]),
];
for (const [pattern, want] of cases) {
  test(`the pattern ${pattern}`, async () => {
    const source = new FileSource({ scheme: 'http' }, join(dir, pattern), []);
    await source.update();
    assert.deepEqual(
      source.targets.map(({ labels }) => labels.get('file')),
      want,
    );
  });
}
