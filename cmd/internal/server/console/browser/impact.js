// The Impact view, on the tracker's data and behind tokens.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { button, field, inspect, open, region, scenario, shows, stage, textsOf } from './harness.js';

const inForce = readFileSync(new URL('../testdata/tracker/policies.cedar', import.meta.url), 'utf8');

async function signIn(page, token) {
  await field(page, 'Token').fill(token);
  await button(page, 'Continue').click();
}

async function compare(page, policies) {
  await page.getByLabel(/^Policies/).fill(policies);
  await button(page, 'Compare').click();
}

scenario('an administrator sees who gains and loses, and why', { failures: ['401', '403', '400'] }, async (page) => {
  await open(page, '#impact');
  await signIn(page, 'secret-to-ask');
  await shows(page.getByRole('alert'), 'for administrators');
  await signIn(page, 'secret-to-administer');
  await shows(page.locator('main'), 'Nothing is published from here');

  await compare(page, inForce);
  await region(page, 'No decision changes').waitFor();
  await compare(page, `${inForce}\npermit (principal, action, resource) when { resource.autor == principal };`);
  await shows(page.getByRole('alert'), /policies:\d+.*autor/);

  await compare(page, `${inForce}
@id("<b>no-own</b>") forbid (principal, action == Action::"read", resource) when { resource.author == principal };
@id("all-read") permit (principal, action == Action::"read", resource);`);
  await region(page, '2 gained, 2 lost').waitFor();
  assert.deepEqual(await textsOf(region(page, 'Gained').locator('tbody tr')), [
    'User::"a11ce000…" Action::"read" Issue::"acme/7" all-read Explain',
    'User::"b0b00000…" Action::"read" Issue::"a%2Fb/7" all-read Explain',
  ]);
  await region(page, 'Lost').getByRole('button', { name: 'Explain' }).first().click();
  await shows(region(page, 'Explained'), /In force\s*Allow\s*Permitted by/, /With the change\s*Deny\s*Forbidden by\s*<b>no-own<\/b>/);
  await inspect(page, 'impact');

  await page.getByRole('link', { name: 'Open in Try a request' }).click();
  await region(page, 'Allow').waitFor(); // Nothing was published.
  await page.goBack();
  await region(page, 'Lost').waitFor();
});

scenario('what was not examined is named', {}, async (page) => {
  await open(page, '#impact', stage.gateways[1]);
  await compare(page, 'permit (principal, action == Action::"edit", resource) when { context.mfa };');
  await shows(page.locator('.notice'), 'depend on context that was not given');
  await inspect(page, 'impact-incomplete');

  await page.getByLabel(/^Context/).fill('{"mfa": true}');
  await page.getByLabel(/^Action/).fill('Action::"edit"');
  await page.getByLabel(/^Principal/).fill('User::"alice"');
  await button(page, 'Compare').click();
  await region(page, 'Gained').getByRole('button', { name: 'Explain' }).first().click();
  await shows(region(page, 'Explained'), '{"mfa": true}', /With the change\s*Allow/);
  assert.equal(await page.locator('.notice').count(), 0);
});
