// Every relative link of the manual leads to a file, and to a heading if it names one.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { pagesIn, proseOf } from '../support/markdown.ts';
import { ROOT } from '../support/repository.ts';

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page: string) {
  return [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function resolves(page: string, link: string) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
}

test('the links of the manual resolve', () => {
  const links = ['README.md', 'CONTRIBUTING.md', ...pagesIn('docs')].flatMap((page) => {
    const text = proseOf(page).replace(/`[^`\n]*`/g, '');
    return [...text.matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, link]) => [page, link]);
  });
  assert.ok(links.length > 0);
  const broken = links.filter(([page, link]) => !resolves(page, link));
  assert.deepEqual(
    broken.map((pair) => pair.join(': ')),
    [],
  );
});
