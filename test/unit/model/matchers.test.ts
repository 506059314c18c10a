import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BadRequestError } from '../../../src/model/errors.ts';
import { matches } from '../../../src/model/matchers.ts';

// biome-ignore format: a table
for (const [name, pattern, value, want] of [
  ['is anchored',                   'u',            'eu',     false],
  ['anchors every alternative',     'e|us',         'eu',     false],
  ['tries the longer alternative',  'e|eu',         'eu',     true],
  ['may match a missing label',     'eu|',          '',       true],
  ['has a dot for a newline',       'a.b',          'a\nb',   true],
  ['takes no newline for the end',  'a',            'a\n',    false],
  ['counts code points',            '.',            '😀',     true],
  ['has flags',                     '(?i)EU',       'eu',     true],
  ['has POSIX and Unicode classes', '[[:digit:]]\\pL', '1é',  true],
  ['does not backtrack',            '(a+)+b',       'a'.repeat(200), false],
]) {
  test(`a pattern ${name}`, () => {
    assert.equal(matches({ name: 'l', op: '=~', value: pattern }, value), want);
    assert.equal(matches({ name: 'l', op: '!~', value: pattern }, value), !want);
  });
}

test('what RE2 lacks is a bad request', () => {
  for (const value of ['(', '(?=a)', '(a)\\1', 'a{1001}'])
    assert.throws(() => matches({ name: 'l', op: '=~', value }, ''), BadRequestError);
});
