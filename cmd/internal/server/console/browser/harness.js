// Opens the console for the scripts beside it. The Go tests start the gateways, and describe them in STAGE.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { after, test } from 'node:test';
import axe from 'axe-core';
import { chromium } from 'playwright-core';

export const stage = JSON.parse(process.env.STAGE);
export const [gateway] = stage.gateways;
export const aliceReadsHarbour = '#try?action=read&principal=alice&resource=harbour';

const browser = await chromium.launch({
  executablePath: stage.chromium,
  chromiumSandbox: process.getuid?.() !== 0,
  args: ['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking', '--disable-component-update', '--disable-sync'],
});
after(() => browser.close());

/**
 * A test on a new page. It also fails on a script error, a breach of the security policy, a dialog, a request to
 * another origin, or an HTTP failure whose status is not in `failures`. The other options are the browser context's.
 */
export function scenario(name, { failures = [], ...options }, steps) {
  test(name, async () => {
    const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, permissions: ['clipboard-read', 'clipboard-write'], ...options });
    const page = await context.newPage();
    page.setDefaultTimeout(60_000);
    const faults = [];
    const expected = (text) => text.startsWith('Failed to load resource') && failures.some((failure) => text.includes(failure));
    page.on('console', (message) => ['error', 'warning'].includes(message.type()) && !expected(message.text()) && faults.push(message.text()));
    page.on('pageerror', (error) => faults.push(error.stack));
    page.on('dialog', (dialog) => dialog.dismiss(faults.push(`a dialog: ${dialog.message()}`)));
    context.on('request', (request) => stage.gateways.includes(new URL(request.url()).origin) || faults.push(`a request to ${request.url()}`));
    try {
      await steps(page);
    } finally {
      await context.close();
      assert.deepEqual(faults, []);
    }
  });
}

export const open = (page, address = '', origin = gateway) => page.goto(`${origin}/ui${address}`);
export const region = (page, name) => page.getByRole('region', { name, exact: true });
export const button = (page, name) => page.getByRole('button', { name, exact: true });
export const field = (page, name) => page.getByLabel(name, { exact: true });
export const textsOf = async (locator) => (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());

/** Waits until the place shows each of the texts. */
export async function shows(place, ...texts) {
  for (const text of texts) await place.filter({ hasText: text }).first().waitFor();
}

export async function cue(name) {
  const response = await fetch(`${stage.cues}/${name}`);
  assert.ok(response.ok, await response.text());
}

export async function ask(route, body, origin = gateway) {
  const response = await fetch(origin + route, { method: 'POST', body: JSON.stringify(body) });
  assert.ok(response.ok, await response.text());
}

export async function copy(page, name) {
  await button(page, name).click();
  await shows(page.getByRole('status'), 'Copied');
  return page.evaluate(() => navigator.clipboard.readText());
}

/** Runs a copied command as its user would, and returns the answer. */
export function paste(command, variables = {}) {
  return JSON.parse(execFileSync('sh', ['-c', command], { env: { PATH: process.env.PATH, ...variables } }));
}

/** Copies the request as a test case, and checks that `shingle test` passes it. Returns the case's text. */
export async function copyPassingCase(page) {
  const text = await copy(page, 'Copy as test case');
  assert.match(await runTests(text), /(^|\n)1 passed, 0 failed\n$/);
  return text;
}

export const runTests = async (text) => (await fetch(stage.tester, { method: 'POST', body: text })).text();

/** Checks the page as it stands in light, in dark and in a narrow window: by axe's rules, and that nothing sticks out. */
export async function inspect(page, name) {
  const wide = page.viewportSize();
  await page.evaluate(axe.source);
  for (const [look, colorScheme, size] of [['dark', 'dark', wide], ['narrow', 'light', { width: 360, height: 740 }], ['light', 'light', wide]]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(size);
    if (stage.screenshots) await page.screenshot({ path: join(stage.screenshots, `${name}-${look}.png`), fullPage: true, caret: 'initial' });
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false, resultTypes: ['violations'] }));
    assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`), [], `${name}, ${look}`);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), size.width, `${name}, ${look}: the page scrolls sideways`);
  }
}
