// Ids and values that look like markup or shell syntax, 64-bit numbers, and a large slice.
import assert from 'node:assert/strict';
import { button, copy, copyPassingCase, field, inspect, open, paste, region, scenario, shows, textsOf } from './harness.js';

const user = '<img src=x onerror=alert(1)>';
const doc = 'it\'s "$(echo no)" `echo no` \\ ! &#%\n\u202e é';
const docText = 'App::Doc::"it\'s \\"$(echo no)\\" `echo no` \\\\ ! &#%\\n\\u{202e} é"';
const policy = '<script>alert(1)</script>';
const address = (params) => `#try?${new URLSearchParams(params)}`;

async function staysText(page, ...texts) {
  await shows(page.locator('main'), ...texts);
  assert.equal(await page.locator('main :is(img, script, iframe, b, i, u, s, hr, [onload], h1:not(.unseen))').count(), 0);
}

scenario('markup stays text in every view', { failures: [422] }, async (page) => {
  await open(page, address({ action: '<u>open</u>', principal: user, open: 'resource' }));
  await staysText(page, user, policy, docText, '<u>open</u>');
  await shows(region(page, 'SQL filter'), 'Not available');
  await region(page, 'Allowed resources').getByRole('link').click();
  await shows(region(page, 'Allow'), docText);
  await staysText(page, policy, '"<i>odd</i>"', '"&lt;b&gt;"', '"</code><h1>Oslo"', '<iframe src=x></iframe>', 'tag "<s>"', '<svg onload=alert(1)>');
  await inspect(page, 'markup');
  await page.getByRole('link', { name: policy }).click();
  await staysText(page, '["<i>odd</i>"]', '.getTag("<s>")', policy);
  await shows(page.locator('.tree-row'), /\.city\s*String/);
  await inspect(page, 'markup-manifest');
  await page.getByRole('link', { name: 'Status' }).click();
  await staysText(page, '<b>gateway</b>');
});

scenario('the browser itself refuses to make markup of text', {}, async (page) => {
  await open(page);
  page.removeAllListeners('console'); // It reports the refusal.
  await assert.rejects(page.evaluate(() => (document.body.innerHTML = '<b>text</b>')), /TrustedHTML/);
});

scenario('the curl line and the test case ask the same question, whatever the ids', {}, async (page) => {
  await open(page, address({ action: '<u>open</u>', principal: user, resource: doc }));
  const command = await copy(page, 'Copy as curl');
  assert.doesNotMatch(command, /\u202e/);
  assert.deepEqual(paste(command).reasons, [policy]);
  assert.doesNotMatch(await copyPassingCase(page), /\u202e/);
});

scenario('a Long keeps its digits, both ways', { failures: [400] }, async (page) => {
  const amount = field(page, 'amount Long');
  await open(page, address({ action: 'spend', principal: user, resource: doc }));
  await region(page, 'Deny').waitFor();
  await amount.fill('9223372036854775807');
  await field(page, 'serials Set<Long>').fill('[1, -9007199254740993000]');
  await button(page, 'Decide').click();
  await region(page, 'Allow').waitFor();
  await shows(page.locator('.entity'), /quota\s*9223372036854775807/, /size\s*-9007199254740993000/, 'ip("127.0.0.1")');
  assert.equal(paste(await copy(page, 'Copy as curl')).decision, 'allow');
  await copyPassingCase(page);
  await inspect(page, 'context');
  await amount.fill('9223372036854775806');
  await button(page, 'Decide').click();
  await region(page, 'Deny').waitFor();

  await amount.fill('9223372036854775808');
  await field(page, 'place Record').fill('{"city": ');
  await button(page, 'Decide').click();
  const complaints = await page.locator('input:invalid').evaluateAll((inputs) => inputs.map((input) => input.validationMessage));
  assert.match(complaints.join('|'), /fits in 64 bits.*\|Expected JSON/);
  await amount.fill('1');
  await field(page, 'place Record').fill('{"town": ""}');
  await button(page, 'Decide').click();
  await shows(page.getByRole('alert'), '400 bad_request', /town|city/);
});

scenario('the choices come from the schema', {}, async (page) => {
  await open(page, address({ action: 'paint', principal_type: 'App::Group', resource_type: 'App::Doc' }));
  await field(page, 'Resource type').selectOption('App::Colour');
  assert.deepEqual(await field(page, 'Principal type').locator('option').allTextContents(), ['App::Group', 'App::User']);
  await field(page, 'Resource id').focus();
  assert.deepEqual(await field(page, 'Resource id').evaluate((input) => [...input.list.options].map(({ value }) => value).sort()), ['<b>green</b>', 'red']);
  await button(page, 'Decide').click();
  await region(page, 'Allow').waitFor();
  await page.reload();
  await shows(region(page, 'Allow'), 'App::Group::""', 'App::Colour::', 'painters');
});

scenario('a policy that fails is named', {}, async (page) => {
  await open(page, address({ action: 'grow', principal: user, resource: doc }));
  await shows(page.locator('.notice'), 'Cedar skipped 1 policy', /overflows.*overflow/);
  assert.match(await copyPassingCase(page), /"num_errors": 1/);
});

scenario('a link decides, and its template stands in the manifest', {}, async (page) => {
  await open(page, address({ action: 'grow', principal: 'joiner', resource: 'census' }));
  await shows(region(page, 'Allow'), 'lent-1', 'lent-2');
  await copyPassingCase(page);
  await open(page, '#manifest?action=grow');
  await shows(page.locator('.tree-row'), /in a linked App::Group.*lent\s*2 links/);
});

scenario('a large slice, list and manifest come in parts', { failures: [422] }, async (page) => {
  await open(page, address({ action: 'survey', principal: 'joiner', resource: 'census' }));
  await shows(region(page, 'Slice'), '302 entities');
  assert.equal(await page.locator('.entity').count(), 16);
  await shows(page.locator('.entity-head'), 'App::Group::"003"', 'App::User::"003"');
  await inspect(page, 'large');
  const teams = page.locator('.entity', { hasText: 'census' });
  await teams.getByRole('button', { name: 'Show 100 more of 146' }).click();
  await teams.getByRole('button', { name: 'Show 46 more' }).click();
  await teams.locator('.reference', { hasText: '"149"' }).click();
  await shows(page.locator('.entity:focus'), 'App::Group::"149"');

  await field(page, 'Leave open the resource').check();
  await button(page, 'List the resources').click();
  for (const sofar of [50, 100, 150]) {
    await shows(region(page, 'Allowed resources'), `${sofar} so far`);
    await button(page, 'Load more').click();
  }
  await shows(region(page, 'Allowed resources'), '151 in all');
  assert.equal(new Set(await textsOf(region(page, 'Allowed resources').getByRole('link'))).size, 151);

  await open(page, '#manifest?action=survey');
  await page.getByText('.title', { exact: true }).click();
  await shows(page.locator('.tree-row'), /\.title.*\+147/);
  await page.locator('.selection').getByRole('button').click();
  await shows(page.locator('.selection'), 'hold-119');
  await page.getByText('.teams', { exact: true }).click();
  await shows(page.locator('.selection'), /resource\.teams\s*every member\s*team/);
  await page.locator('.tree-row', { hasText: 'App::Doc::"007"' }).click();
  for (let i = 0; i < 3; i++) await page.keyboard.press('ArrowRight');
  await shows(page.locator('.selection'), 'App::Doc::"007".owner.name');
});
