import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startBrowser } from '../support/browser.ts';
import { read } from '../support/client.ts';
import { floats, startFake, startPair } from '../support/fake.ts';
import { group, startGateway } from '../support/gateway.ts';

const MARKUP = `</script></code>"'><img src=x onerror="window.injected=1"><script>window.injected=1</script>&amp;`;

/** Whether the canvas has the orange of a filled stretch, at these fractions of the plot's width. */
function shadedAt(canvas, fractions) {
  const area = canvas.parentElement.querySelector('.u-over');
  return fractions
    .map((x) => area.offsetLeft + x * area.offsetWidth)
    .map((x) => canvas.getContext('2d').getImageData(x, area.offsetTop + 3, 1, 1).data)
    .map(([red, , blue]) => red > 200 && blue < 100);
}

function cellsOffScreen(page) {
  return page
    .locator('td')
    .evaluateAll((cells) =>
      cells
        .filter((cell) => cell.getBoundingClientRect().right > innerWidth)
        .map((cell) => cell.textContent),
    );
}

test('the status page in a browser, under a prefix, with labels full of markup', async (t) => {
  const gapless = floats({ __name__: 'm', [MARKUP]: MARKUP }, 241);
  const holed = { ...gapless, samples: gapless.samples.toSpliced(100, 40) };
  const pair = await startPair(
    t,
    { external: { dc: MARKUP } },
    { series: [holed] },
    { series: [gapless] },
  );
  const broken = await startFake(t, {
    onRead: ({ response }) => response.writeHead(500).end(MARKUP),
  });
  const { url } = await startGateway(
    t,
    { groups: [group(MARKUP, pair), group('broken', [broken], { optional: true })] },
    { routePrefix: '/weave' },
  );
  await read(url, { selector: `{a=${JSON.stringify(MARKUP)}}` });
  const browser = await startBrowser(t);
  const backgrounds = new Set();

  for (const colorScheme of ['light', 'dark'] as const) {
    await t.test(colorScheme, async () => {
      const page = await browser.newPage({ colorScheme });
      const problems: string[] = [];
      page.on('pageerror', (error) => problems.push(error.message));
      page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
      page.on(
        'request',
        (request) => request.url().startsWith(url) || problems.push(request.url()),
      );

      for (const part of ['#troubled', '#fleet']) {
        await page.goto(`${url}/${part}`);
        assert.match(await page.locator(part).innerText(), /<img src=x onerror=/, part);
        assert.equal(await page.locator('img, body script').count(), 0);
        await page.setViewportSize({ width: 375, height: 800 });
        assert.deepEqual(await cellsOffScreen(page), []);
        await page.setViewportSize({ width: 1280, height: 720 });
      }
      await page.getByRole('link', { name: 'Coverage' }).click();
      const selector = `m{dc=${JSON.stringify(MARKUP)}}`;
      await page.getByLabel('Selector').fill(selector);
      await page.getByLabel('From').fill('1970-01-01T00:00:00Z');
      await page.getByLabel('To', { exact: true }).fill('3600');
      await page.getByRole('button', { name: 'Explain' }).click();
      const merged = page.locator('.merged canvas');
      await merged.waitFor();

      assert.equal(await page.getByLabel('Selector').inputValue(), selector);
      assert.equal(await page.locator('canvas').count(), 3);
      assert.deepEqual(await merged.evaluate(shadedAt, [0.2, 0.49, 0.8]), [false, true, false]);
      await page.locator('.merged .u-over').hover();
      await page.locator('.merged output', { hasText: / at 00:\d\d:\d\d UTC/ }).waitFor();
      for (const part of ['#explain .notice', 'figcaption']) {
        assert.match(await page.locator(part).innerText(), /<img src=x onerror=/, part);
      }
      assert.deepEqual(
        [await page.locator('img, body script').count(), await page.evaluate('window.injected')],
        [0, undefined],
      );
      assert.equal(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), true);
      await page.setViewportSize({ width: 375, height: 800 });
      assert.deepEqual(await cellsOffScreen(page), []);
      assert.deepEqual(problems, []);
      backgrounds.add(await page.evaluate('getComputedStyle(document.body).backgroundColor'));
    });
  }
  assert.equal(backgrounds.size, 2);

  await t.test('a gap in the timeline opens Explain, by mouse and by keyboard', async (t) => {
    const startMs = Date.now() - 3_600_000;
    const [whole, other] = [MARKUP, 'b.c|d'].map((instance) =>
      floats({ __name__: 'up', instance }, 240, { startMs, value: () => 1 }),
    );
    const holed = [whole, other].map((up) => ({ ...up, samples: up.samples.toSpliced(100, 8) }));
    const replicas = await startPair(t, {}, { series: holed }, { series: [whole, other] });
    const gateway = await startGateway(t, replicas, { routePrefix: '/weave' });
    const page = await browser.newPage({ viewport: { width: 375, height: 800 } });
    for (const open of [(gap) => gap.click(), (gap) => gap.press('Enter')]) {
      await page.goto(`${gateway.url}/#coverage`);
      await page.getByRole('link', { name: '1d', exact: true }).click();
      const gap = page.locator('.strip').getByRole('link', { name: /2 targets.*away/ });
      await gap.waitFor();
      assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 375);
      await open(gap);
      await page.locator('.merged canvas').first().waitFor();
      assert.equal(await page.locator('figcaption', { hasText: /\d samples filled/ }).count(), 2);
      const from = Date.parse(await page.getByLabel('From').inputValue());
      assert.equal(Math.round((from - startMs) / 60_000), 20);
    }
  });

  await t.test('each gap opens itself, and is marked at its own times', async (t) => {
    const startMs = Date.now() - 6 * 3_600_000;
    const up = floats({ __name__: 'up' }, 1440, { startMs, value: () => 1 });
    // Replica a misses ten minutes of every half hour, and b the last of those too.
    const missing = (from: number) => ({
      series: [
        { ...up, samples: up.samples.filter((_, i) => i < from || i % 120 < 60 || i % 120 >= 100) },
      ],
    });
    const gateway = await startGateway(t, await startPair(t, {}, missing(0), missing(1320)));
    const page = await browser.newPage();
    for (const [width, span] of [
      [1280, '1w'],
      [375, '1d'],
    ] as const) {
      await page.setViewportSize({ width, height: 900 });
      await page.goto(`${gateway.url}/coverage?coverage=${span}`);
      const hits = await page.locator('.strip a').evaluateAll((links) =>
        links.map((link) => {
          const { x, y, width, height } = link.lastElementChild.getBoundingClientRect();
          return document.elementFromPoint(x + width / 2, y + height / 2).closest('a') === link;
        }),
      );
      assert.deepEqual(hits, Array(12 + 1 + 1).fill(true));
    }
    for (const [nth, sentence, shaded] of [
      [5, 'replica=b covered the gap.', [false, true, true, false]],
      [11, 'No replica covered the gap.', [false, false, false, false]],
    ] as const) {
      await page.goto(`${gateway.url}/coverage?coverage=6h`);
      await page.locator('.strip a').nth(nth).click();
      await page.getByText(sentence).waitFor();
      await page.getByText(/Dashed lines mark the gap of 10m/).waitFor();
      const merged = page.locator('.merged canvas');
      assert.deepEqual(await merged.evaluate(shadedAt, [0.22, 0.28, 0.72, 0.78]), shaded);
    }
  });

  await t.test('asking again sends a request, and a result shows its age', async () => {
    const page = await browser.newPage();
    await page.clock.install();
    for (const [path, control] of [
      ['/?coverage=1h#coverage', page.getByRole('link', { name: '1h', exact: true })],
      ['/?selector=m&start=0&end=3600#explain', page.getByRole('button', { name: 'Explain' })],
    ] as const) {
      await page.goto(url + path);
      const made = () => page.locator('.as-of time').first().getAttribute('datetime');
      for (let presses = 0; presses < 2; presses++) {
        const before = await made();
        await Promise.all([page.waitForEvent('load'), control.click()]);
        assert.ok(Date.parse(await made()) > Date.parse(before));
      }
    }
    await page.clock.fastForward('10:30');
    await page.getByText('10 minutes ago').waitFor();
  });

  await t.test('the remote_read block is copied by keyboard', async () => {
    const permissions = ['clipboard-read', 'clipboard-write'];
    const page = await browser.newPage({ permissions });
    await page.goto(url);
    const clipboardHandle = await page.evaluateHandle('navigator.clipboard');
    for (const nth of [0, 1]) {
      const block = page.locator('#connect pre').nth(nth);
      await page.getByRole('button', { name: 'Copy' }).nth(nth).press('Enter');
      await page.getByRole('status').nth(nth).getByText('Copied').waitFor();
      const copied = await clipboardHandle.evaluate((clipboard) => clipboard.readText());
      assert.equal(copied.trim(), (await block.textContent()).trim());
      await page.keyboard.press('Tab');
      assert.ok(await block.evaluate((pre) => pre === document.activeElement));
      // The next is copied as on a page that came over plain HTTP from another machine.
      await page.evaluate("Object.defineProperty(navigator, 'clipboard', { value: undefined })");
    }
  });

  await t.test('ticks can be told apart, whatever the size of the values', async (t) => {
    const cases = [
      ['large', (i) => 8.5e12 + i, ['8,500,000,000,000', '8,500,000,000,020', '8,500,000,000,040']],
      ['negative', (i) => -2e6 - i * 5e3, ['-2.2M', '-2.1M', '-2M']],
      ['tiny', (i) => (1001 + i / 4) * 1e-12, ['1e-9', '1.005e-9', '1.01e-9', '1.015e-9']],
    ] as const;
    const series = cases.map(([__name__, value]) => floats({ __name__ }, 41, { value }));
    const gateway = await startGateway(t, [await startFake(t, { series })]);
    const page = await browser.newPage();
    await page.addInitScript(
      'window.drawn = []; CanvasRenderingContext2D.prototype.fillText = (text) => drawn.push(text);',
    );
    for (const [name, , ticks] of cases) {
      await page.goto(`${gateway.url}/?selector=${name}&start=0&end=600`);
      await page.waitForFunction(() => window.drawn.length > 0);
      const drawn: string[] = await page.evaluate('drawn');
      assert.deepEqual(
        ticks.filter((tick) => !drawn.includes(tick)),
        [],
        drawn.join(' '),
      );
    }
  });
});
