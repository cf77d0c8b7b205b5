// Data as databases hold it: uuids, keys of two columns, probed sets and sets of records.
import assert from 'node:assert/strict';
import { button, copyPassingCase, field, inspect, open, region, runTests, scenario, shows, textsOf } from './harness.js';

const alice = 'a11ce000-52f1-4c0e-9d3b-7e6a1c84f925';
const address = (action, params) => `#try?${new URLSearchParams({ action, principal: alice, ...params })}`;
const boxOf = async (page, type) => (await textsOf(page.locator('.entity'))).find((text) => text.startsWith(`${type}::`));

scenario('uuids are shortened, and a probed set does not look empty', {}, async (page) => {
  await open(page, address('read', { resource: 'acme/7' }));
  await shows(region(page, 'Deny'), alice);
  assert.deepEqual(await textsOf(page.locator('.entity')), [
    'User::"a11ce000…" principal nothing read',
    'Issue::"acme/7" resource author User::"ca201000…" project Project::"acme/93e7a4d0…"',
    'User::"ca201000…" nothing read',
    'Project::"acme/93e7a4d0…" members does not hold the principal org Org::"6f1d2c9e…"',
    'Org::"6f1d2c9e…" admins does not hold the principal',
  ]);
  assert.equal(await page.locator('.entity-head .uid').first().getAttribute('title'), `User::"${alice}"`);
  assert.equal(await field(page, 'The slice as a graph').evaluate((box) => box.scrollWidth - box.clientWidth), 0, 'some of the graph is out of sight');
  await shows(region(page, 'Rounds'), 'members contains User::"a11ce000…"');
  await inspect(page, 'tracker');
  const copied = await copyPassingCase(page);
  assert.match(await runTests(copied.replace('"deny"', '"allow"')), /expected allow, got deny/);

  await open(page, address('read', { resource: 'a%2Fb/7' }));
  await region(page, 'Allow').waitFor();
  assert.equal(await boxOf(page, 'Project'), 'Project::"a%2Fb/100%25" members contains the principal');
  await button(page, 'the principal').click();
  await shows(page.locator('.entity:focus'), 'a11ce000');
  await copyPassingCase(page);
});

scenario('tags and record fields are probed too, and a set may be unread or really empty', {}, async (page) => {
  await open(page, address('audit', { resource: 'acme/7' }));
  await region(page, 'Deny').waitFor();
  assert.match(await boxOf(page, 'Project'), /grants members not read .*tag "banned" does not hold the principal$/);
  assert.match(await boxOf(page, 'Org'), /admins \[\] plan\.features does not hold "audit"$/);
  await copyPassingCase(page);
});

scenario('an id with escapes keeps them, and a set of records shows what was asked of it', {}, async (page) => {
  await open(page, address('edit', { open: 'resource' }));
  await region(page, 'Allowed resources').getByRole('link', { name: 'a%2Fb/7' }).click();
  await shows(region(page, 'Allow'), 'Issue::"a%2Fb/7"');
  await page.reload();
  await region(page, 'Allow').waitFor();
  assert.equal(await field(page, 'Resource id').inputValue(), 'a%2Fb/7');
  assert.equal(await boxOf(page, 'Project'),
    'Project::"a%2Fb/100%25" grants contains {role: "editor", user: principal} does not hold {role: "delegate", user: User::"ca201000…"}');
  await inspect(page, 'records');
  await copyPassingCase(page);

  await field(page, 'Resource id').fill('a/b/7');
  await button(page, 'Decide').click();
  await shows(page.locator('.entity'), /Issue::"a\/b\/7".*does not exist/);
  await copyPassingCase(page);
});
