import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addMatcher } from '../../../src/model/expression.ts';

// Each case is the result; without `{M}` and `M,` it is the expression.
for (const marked of [
  'up{M}',
  'a:b{M}+c{M,d="e"}-{M,f="g"}',
  'up {M,} offset 5m',
  'rate (a{M}[5m] @ start() offset -1h)[1h:5m]',
  'SUM BY (a, b) (x{M}) / sum(y{M}) without (c) or z{M}',
  'a{M} > bool on (b) group_left (c) d{M} * ignoring (e) group_right f{M}',
  'a{M} == bool (b{M})',
  'or{M} or or{M} unless sum{M} and offset{M} offset 1m atan2 by{M}',
  '1e3 + 0x1f * .5 - Inf + NaN + 1e-3 * info{M}',
  'label_replace(a{M}, "b\\"{", \'c{\', `d\\`, "e") + f{M,g="}"}',
  'a{M} # b{ "\n + c{M, # }\n d="e"}',
  'topk(3, a{M}) + "unfinished {',
]) {
  test(marked, () => assert.equal(addMatcher(marked.replace(/\{M\}|M,/g, ''), 'M'), marked));
}
