// The query page in a browser, with a real Prometheus as the reader.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { api } from '../support/api.ts';
import { startBrowser } from '../support/browser.ts';
import { floats, manySeries, startFake, startPair } from '../support/fake.ts';
import { group, runCli } from '../support/gateway.ts';
import { eventually } from '../support/net.ts';
import { PROMETHEUS } from '../support/prometheus.ts';
import { serveWithReader } from '../support/reader.ts';

const MARKUP = '<img src=x onerror="window.injected=1">';
const AT = { 'g0.moment_input': '1970-01-01 01:00:00', 'g0.end_input': '1970-01-01 01:00:00' };

test('the query page, under a prefix', async (t) => {
  // The editor completes from recent series only.
  const recent = floats({ __name__: 'recent_total', job: 'node' }, 4, {
    startMs: Date.now() - 60_000,
  });
  const [a, b] = ['a', 'b'].map((team) => floats({ __name__: 'hits', note: MARKUP, team }, 241));
  const holed = { ...a, samples: a.samples.toSpliced(100, 40) };
  const others = [b, ...manySeries(600, 1), recent];
  const pair = await startPair(
    t,
    { external: { dc: 'eu' } },
    { series: [holed, ...others] },
    { series: [a, ...others] },
  );
  const broken = await startFake(t, {
    external: { dc: 'secret' },
    onRead: ({ response }) => response.writeHead(500).end(`disk on fire ${MARKUP}`),
  });
  const clients = [
    { name: 'all', bearer_token: 'all' },
    { name: 'a', bearer_token: 'a', matchers: ['{team="a"}'] },
  ];
  const { url } = await serveWithReader(
    t,
    { groups: [group('main', pair), group('extra', [broken], { optional: true })], clients },
    ['--web.route-prefix=/weave'],
  );
  const browser = await startBrowser(t);
  const headersOf = (token) => ({ authorization: `Bearer ${token}` });

  /** The test fails if the page throws, breaks its policy, or asks for anything elsewhere. */
  async function open(t, path: string, parameters = {}, { token = 'all', width = 1280 } = {}) {
    const page = await browser.newPage({
      viewport: { width, height: 800 },
      extraHTTPHeaders: headersOf(token),
    });
    const problems: string[] = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (line) => /Security Policy/.test(line.text()) && problems.push(line.text()));
    page.on('request', (sent) => sent.url().startsWith(url) || problems.push(sent.url()));
    t.after(async () => {
      await page.close();
      assert.deepEqual(problems, []);
    });
    await page.goto(
      `${url}/${path}${path.includes('#') ? '' : `?${new URLSearchParams(parameters)}`}`,
    );
    return page;
  }
  const shows = (page, hasText) => page.locator('.outcome[aria-busy=false]', { hasText }).waitFor();
  const parameter = (page, name) => new URL(page.url()).searchParams.get(`g0.${name}`);
  const rows = (page) => page.locator('.result tbody tr');

  await t.test('it completes names from the gateway, and Enter runs each time', async (t) => {
    const page = await open(t, 'query');
    await page.getByLabel('Expression').pressSequentially('recen');
    await page.getByRole('option', { name: 'recent_total' }).click();
    await page.keyboard.type('{job="');
    await page.getByRole('option', { name: 'node' }).click();
    await page.keyboard.press('Enter');
    await shows(page, 'recent_total{dc="eu", job="node"}3');
    assert.equal(parameter(page, 'expr'), 'recent_total{job="node"}');
    const id = () => page.locator('dl > div', { hasText: 'Request id' }).innerText();
    const first = await id();
    await Promise.all([page.waitForResponse(/v1\/query$/), page.keyboard.press('Enter')]);
    await shows(page, 'Request id');
    assert.notEqual(await id(), first);
  });

  await t.test('the URL holds the view, and Back returns to the last', async (t) => {
    const page = await open(t, 'graph', { 'g0.expr': 'hits{dc="eu"}', 'g0.tab': '1', ...AT });
    await shows(page, '2 series');
    await page.getByRole('button', { name: 'Graph' }).click();
    await shows(page, 'hits{dc="eu", note=');
    const area = await page.locator('.u-over').boundingBox();
    await page.mouse.move(area.x + area.width / 2, area.y + area.height / 2);
    await page
      .locator('output', { hasText: /^1[12]\d at 1970-01-01T00:(29|30).* hits\{/ })
      .waitFor();
    await page.mouse.down();
    await page.mouse.move(area.x + 0.75 * area.width, area.y + 50, { steps: 3 });
    await page.mouse.up();
    await page.waitForURL(/range_input=1[45]m/);
    assert.match(parameter(page, 'end_input'), /^1970-01-01T00:4[45]/);
    assert.equal(await page.getByLabel('Range').inputValue(), parameter(page, 'range_input'));
    await page.getByLabel('Keep replicas apart').check();
    await shows(page, 'replica="b"');
    await page.reload();
    await shows(page, 'replica="b"');
    assert.deepEqual(
      [await page.locator('canvas').count(), await page.locator('.graph li').count()],
      [1, 4],
    );
    for (let i = 0; i < 3; i++) await page.goBack();
    await rows(page).first().waitFor();
    assert.equal(await rows(page).count(), 2);
  });

  await t.test('it says how it was answered, warns in full, and leads to Explain', async (t) => {
    const expression = 'increase(hits[1h]) + on() group_left count(hits{team="b"} offset 10m)';
    const page = await open(t, 'query', { 'g0.expr': expression, ...AT }, { width: 375 });
    await shows(page, 'How it was answered');
    assert.match(
      await page.locator('.outcome [role=alert]').innerText(),
      /extra.*disk on fire <img/,
    );
    const report = (await page.locator('.answered').innerText()).replace(/\s+/g, ' ');
    assert.match(report, /Sets asked .*main\{dc="eu"\} 3 replicas, 1 failed/);
    assert.match(
      report,
      /Filled from a peer 40 samples filled, 1 series wholly from a peer Cost .* 2 reads gave 3 series/,
    );
    assert.match(report, /hits 2 series.* 40 samples filled.* Explain hits\{team="b"\} 1 series/);
    assert.equal(await page.locator('img').count(), 0);
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 375);
    await page.getByRole('link', { name: 'Explain' }).last().click();
    await page.locator('.merged canvas').waitFor();
    assert.equal(await page.getByLabel('Selector').inputValue(), 'hits{team="b"}');
    assert.equal(
      await page.getByLabel('To', { exact: true }).inputValue(),
      '1970-01-01T00:50:00.000Z',
    );
  });

  await t.test('each kind of result and of mistake', async (t) => {
    const page = await open(t, 'query', AT);
    const cases = [
      ['1 / 0', 'scalar+Inf'],
      ['"text"', 'stringtext'],
      ['hits{team="b"}[20s]', '239 at 1970-01-01T00:59:45.000Z'],
      ['hits offset 27m', /Filled from a peer[^.]*1 series wholly from a peer/],
      ['hits offset 10m', 'Filled from a peerNothing.'],
      ['rate(hits[$__rate_interval])', /\$__rate_interval .* taken as 5m.*0\.0666/],
      ['hits{team="$team"}', /\$team looks like a Grafana variable.*result is empty/],
      ['hits > $limit', /parse error.*\$limit is a variable that Grafana fills in/],
      ['last_over_time(m[2h])', 'Only the first 500 of 600 series'],
    ] as const;
    for (const [expression, shown] of cases) {
      // Typing over coloured text makes Chromium try an inline style, which the policy refuses.
      await page.getByLabel('Expression').clear();
      await page.getByLabel('Expression').fill(expression);
      await page.getByRole('button', { name: 'Run' }).click();
      await shows(page, shown);
    }
    await page.getByRole('button', { name: 'Show all' }).click();
    await rows(page).nth(599).waitFor();
    await page.getByLabel('Time').fill('noon');
    await page.keyboard.press('Enter');
    await shows(page, /expected a time.*"noon"/);
    assert.equal(await rows(page).count(), 0);
  });

  await t.test('a link may have several queries', async (t) => {
    const page = await open(t, 'graph', { 'g0.expr': '11', 'g1.expr': '22', 'g1.tab': 'graph' });
    await page.locator('canvas').waitFor();
    await page.getByRole('button', { name: 'Remove' }).first().click();
    await page.waitForURL(/g0.expr=22&g0.tab=graph/);
    await page.getByRole('button', { name: 'Add a query' }).click();
    await page.getByLabel('Expression').nth(1).fill('33');
    await page.keyboard.press('Enter');
    await shows(page, 'scalar33');
    assert.equal(await page.getByLabel('Expression').first().innerText(), '22');
    assert.equal(await page.locator('canvas').count(), 1);
  });

  await t.test('a bound client sees its own series, and nothing of the fleet', async (t) => {
    const page = await open(t, 'query', { 'g0.expr': 'hits', ...AT }, { token: 'a' });
    await shows(page, /the answer is partial.*team="a".*1 read gave 1 series/);
    assert.equal(await page.locator('a').count(), 0);
    const ask = (token, more = {}) =>
      api(url, 'query', { query: 'hits', time: '3600', ...more }, { headers: headersOf(token) });
    const fleet = /secret|extra|main\{|127\.0\.0\.1|team\W+b/;
    assert.doesNotMatch(await page.locator('body').innerHTML(), fleet);
    assert.doesNotMatch(JSON.stringify(await ask('a', { report: 'true' })), fleet);
    assert.match(JSON.stringify((await ask('all', { report: 'true' })).report), fleet);
    assert.equal((await ask('all')).report, undefined);
    for (const path of ['', 'coverage', 'activity', '?selector=hits'])
      assert.equal((await fetch(`${url}/${path}`, { headers: headersOf('a') })).status, 403);
  });

  await t.test('a link to a section of the root finds its page', async (t) => {
    const page = await open(t, '#fleet');
    for (const id of [
      'running',
      'costliest',
      'troubled',
      'empty',
      'explain',
      'coverage',
      'connect',
    ]) {
      await page.goto(`${url}/#${id}`);
      await page.locator(`#${id}:target`).waitFor();
    }
  });
});

test('the demo links to a graph if it has a Prometheus, and else says how to get one', async (t) => {
  const start = async (flags: string[], env = {}) => {
    const { output } = runCli(t, ['demo', '--web.listen-address=127.0.0.1:0', ...flags], env);
    await eventually('the demo', () => output.stdout.includes('Ctrl-C'));
    return output.stdout;
  };
  assert.match(await start([], { PATH: '' }), /For PromQL at \S+\/query, put Prometheus/);
  const [link, url] =
    /(\S+)\/query\?\S+/.exec(await start([`--query.prometheus=${PROMETHEUS}`])) ?? [];
  await eventually('the reader', async () => (await fetch(`${url}/-/ready`)).ok);
  const page = await (await startBrowser(t)).newPage();
  await page.goto(link);
  await page.locator('.graph li', { hasText: 'web-3' }).waitFor();
  assert.match(await page.locator('.answered').innerText(), /\d+ samples filled/);
});
