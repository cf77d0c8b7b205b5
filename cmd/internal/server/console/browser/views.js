// Each view on the demo's newsroom, by mouse and by keyboard.
import assert from 'node:assert/strict';
import { aliceReadsHarbour, button, copy, cue, field, inspect, open, region, scenario, shows, textsOf } from './harness.js';

scenario('a decision, with its slice and its rounds', {}, async (page) => {
  await open(page, aliceReadsHarbour);
  await shows(region(page, 'Allow'), 'Permitted by', 'desk-reads-drafts which reads principal in resource.desk');
  assert.deepEqual(await textsOf(page.locator('.entity')), [
    'User::"alice" principal in Desk::"news"',
    'Story::"harbour" resource author User::"bob" desk Desk::"news" published false',
    'Desk::"news" nothing read',
    'User::"bob" agency Agency::"staff"',
    'Agency::"staff" suspended false',
  ]);
  await page.locator('.graph g path[d]').nth(3).waitFor({ state: 'attached' });
  assert.equal(await page.locator('.graph g path.parent').count(), 1);
  await shows(page.getByRole('row'), /Story::"harbour".*author, desk, published.*source/);
  await inspect(page, 'decision');

  await button(page, 'Decide').click();
  await shows(page.getByRole('row'), /Story::"harbour".*memory/);
  await field(page, 'Read past the caches').check();
  await button(page, 'Decide').click();
  await shows(page.getByRole('row'), /Story::"harbour".*source/);
  await page.getByText('As JSON').click();
  assert.equal(JSON.parse(await copy(page, 'Copy JSON')).length, 4);
});

scenario('denials, the context, and Back', {}, async (page) => {
  await open(page, '/');
  await shows(page.locator('main'), 'See why a request is allowed or denied');
  await inspect(page, 'welcome');
  await field(page, 'Principal id').fill('bob');
  await field(page, 'Resource id').fill('final');
  await field(page, 'Action').selectOption('Action::"read"');
  await button(page, 'Decide').click();
  await shows(region(page, 'Deny'), 'Forbidden by', 'hold-suspended-agencies');

  await field(page, 'Action').selectOption('Action::"edit"');
  await field(page, 'Resource id').fill('harbour');
  await button(page, 'Decide').click();
  await shows(region(page, 'Deny'), 'No policy permits it.');
  await field(page, 'mfa Bool').selectOption('true');
  await button(page, 'Decide').click();
  await shows(region(page, 'Allow'), 'author-edits');
  await page.goBack();
  await shows(region(page, 'Deny'), 'No policy permits it.');
  assert.equal(await field(page, 'mfa Bool').inputValue(), 'false');
});

scenario('an entity or an action that does not exist', {}, async (page) => {
  await open(page, '#try?action=read&principal=alice&resource=nothing');
  await shows(page.locator('.entity'), /Story::"nothing".*does not exist/);
  await shows(page.locator('.notice'), 'Cedar skipped 3 policies');
  await inspect(page, 'missing');
  await open(page, '#try?action=fly&principal=alice&resource=harbour');
  await shows(page.locator('.notice'), 'The schema has no such request');
});

scenario('a side left open', {}, async (page) => {
  await open(page, aliceReadsHarbour);
  await field(page, 'Leave open the resource').check();
  await button(page, 'List the resources').click();
  await shows(region(page, 'Residual policies'), 'when { User::"alice" in resource.desk };', 'forbid');
  await shows(region(page, 'SQL filter'), '`stories`.`published` = 1', '"city"');
  assert.deepEqual(await textsOf(region(page, 'Allowed resources').getByRole('link')), ['Story::"harbour"', 'Story::"trams"']);
  await inspect(page, 'listing');
  assert.deepEqual([await copy(page, 'Copy SQL')], await textsOf(region(page, 'SQL filter').locator('pre')));

  await page.getByRole('link', { name: 'trams' }).click();
  await shows(region(page, 'Allow'), 'Story::"trams"', 'anyone-reads-published');
  await field(page, 'Leave open the principal').check();
  await button(page, 'List the principals').click();
  await region(page, 'Always allow').waitFor();
  await shows(region(page, 'Allowed principals'), '3 in all', 'User::"carol"');
  await field(page, 'Leave open the resource').check();
  await button(page, 'Show the residuals').click();
  await shows(region(page, 'Residual policies'), 'principal in resource.desk');
  assert.equal(await region(page, 'SQL filter').count(), 0);
});

scenario('the manifest', {}, async (page) => {
  await open(page, aliceReadsHarbour);
  await page.getByRole('link', { name: 'desk-reads-drafts' }).click();
  await page.getByRole('tree').waitFor();
  assert.deepEqual(await textsOf(page.locator('.step code')), ['principal', 'resource', '.desk']);
  await field(page, 'Paths of policy').selectOption('All policies');
  assert.deepEqual(await textsOf(page.locator('.tree-row')), [
    'principal User in resource.desk desk-reads-drafts',
    'resource Story anyone-reads-published desk-reads-drafts hold-suspended-agencies',
    '.author User hold-suspended-agencies',
    '.agency Agency hold-suspended-agencies',
    '.suspended Bool value hold-suspended-agencies',
    '.desk Desk value desk-reads-drafts',
    '.published Bool value anyone-reads-published',
  ]);
  await shows(page.locator('main'), 'at most 3 rounds of loading, plus the hierarchy');
  await page.getByText('.suspended').click();
  await shows(page.locator('.selection'), 'resource.author.agency.suspended');
  await inspect(page, 'manifest');

  await field(page, 'Filter request types').fill('EDIT story');
  assert.equal(await page.getByRole('radio').count(), 1);
  await page.locator('.choices label').click();
  await shows(page.getByRole('tree'), '.mfa');
  await page.getByRole('link', { name: 'Try it' }).click();
  await field(page, 'mfa Bool').waitFor();
});

scenario('the status of a gateway that is alone', { failures: ['ERR_INTERNET_DISCONNECTED'] }, async (page) => {
  await open(page, '#status');
  await shows(page.locator('.notice'), 'Healthy');
  await shows(region(page, 'Policies'), 'in force, from files', 'newsroom (sqlite)');
  await shows(region(page, 'Cache'), /\d% hit rate/);
  await shows(region(page, 'Events'), 'without NATS');
  await inspect(page, 'status-alone');
  await page.context().setOffline(true);
  await shows(page.getByRole('alert'), 'The gateway does not answer', 'the last that it gave');
  await page.context().setOffline(false);
  await shows(page.locator('.notice'), 'Healthy');
});

scenario('by keyboard alone', {}, async (page) => {
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  async function tabTo(target, key = 'Tab') {
    await target.waitFor();
    for (let presses = 0; !(await target.evaluate((element) => element === document.activeElement)); presses++) {
      assert.ok(presses < 30, `Tab does not reach ${target}`);
      await press(key);
    }
  }
  await open(page);
  await tabTo(field(page, 'Principal id'));
  await page.keyboard.type('alice');
  await tabTo(field(page, 'Action'));
  await press('ArrowDown');
  assert.equal(await page.locator(':focus').inputValue(), 'Action::"read"');
  await tabTo(field(page, 'Resource id'));
  await page.keyboard.type('harbour');
  await press('Enter');
  await shows(page.getByRole('status'), 'Allow. Permitted by desk-reads-drafts');
  await tabTo(button(page, 'Copy as curl'));
  assert.equal(await page.locator(':focus').evaluate((element) => getComputedStyle(element).outlineStyle), 'solid');
  await press('Enter');
  await shows(page.getByRole('status'), 'Copied');
  await tabTo(page.locator('.reference', { hasText: 'bob' }));
  await press('Enter');
  await shows(page.locator('.entity:focus'), /^User::"bob"/);

  await tabTo(page.getByRole('link', { name: 'Manifest' }), 'Shift+Tab');
  await press('Enter');
  await tabTo(page.getByRole('radio', { name: 'edit' }));
  await press('ArrowDown');
  await tabTo(page.getByRole('treeitem', { name: /^principal.*desk/ }));
  for (const [keys, path] of [
    [['ArrowDown', 'ArrowRight', 'ArrowRight'], 'resource.author.agency'],
    [['ArrowLeft', 'ArrowDown'], 'resource.desk'],
    [['ArrowUp', 'Enter', 'ArrowDown'], 'resource.author.agency.suspended'],
    [['End'], 'resource.published'],
    [['ArrowLeft'], 'resource'],
    [['Home'], 'principal'],
  ]) {
    await press(...keys);
    assert.equal(await page.locator('.selection h3').innerText(), path);
    assert.equal(await page.locator(':focus').getAttribute('aria-selected'), 'true');
  }

  await tabTo(page.getByRole('link', { name: 'Status' }), 'Shift+Tab');
  await press('Enter');
  await tabTo(field(page, 'Table of gateways'));
  await tabTo(page.getByRole('link', { name: 'Try a request' }), 'Shift+Tab');
  await press('Enter');
  await shows(region(page, 'Allow'), 'User::"alice"');
});

scenario('the theme follows the system until one is chosen', { colorScheme: 'dark' }, async (page) => {
  const isDark = () => page.evaluate(() => Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0]) < 128);
  await open(page);
  assert.equal(await isDark(), true);
  await field(page, 'Theme').selectOption('light');
  await page.reload();
  assert.equal(await isDark(), false);
  await field(page, 'Theme').selectOption('Auto theme');
  assert.equal(await isDark(), true);
  await page.emulateMedia({ colorScheme: 'light' });
  assert.equal(await isDark(), false);
});

scenario('copying where the browser offers no clipboard, as over plain HTTP', {}, async (page) => {
  await open(page, aliceReadsHarbour);
  await page.evaluate(() => (navigator.clipboard.writeText = undefined));
  assert.equal(await copy(page, 'Copy as curl'), await region(page, 'As curl').locator('pre').innerText());
});

scenario('a gateway that cannot be reached', { failures: ['ERR_INTERNET_DISCONNECTED'] }, async (page) => {
  await open(page, aliceReadsHarbour);
  await region(page, 'Allow').waitFor();
  await page.context().setOffline(true);
  await button(page, 'Decide').click();
  await shows(page.getByRole('alert'), 'The gateway does not answer');
  assert.equal(await region(page, 'Allow').count(), 0, 'the old decision still shows');
  await page.context().setOffline(false);
  await button(page, 'Try again').click();
  await region(page, 'Allow').waitFor();
});

scenario('the form follows a change of the schema', {}, async (page) => {
  await open(page, aliceReadsHarbour);
  await region(page, 'Allow').waitFor();
  await cue('change-the-schema');
  await button(page, 'Decide').click();
  await shows(field(page, 'Action'), 'Action::"archive"');
  await region(page, 'Allow').waitFor();
});
