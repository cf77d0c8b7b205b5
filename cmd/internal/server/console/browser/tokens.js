// A gateway that has tokens.
import assert from 'node:assert/strict';
import { aliceReadsHarbour, button, copy, field, inspect, open, paste, region, scenario, shows } from './harness.js';

scenario('the page asks for each token, and keeps it to itself', { failures: [401, 403] }, async (page) => {
  const addresses = [];
  page.on('request', (request) => addresses.push(request.url()));
  page.on('framenavigated', (frame) => addresses.push(frame.url()));
  async function enter(token) {
    await page.locator('input[type=password]:focus').waitFor();
    await page.keyboard.insertText(token);
    await page.keyboard.press('Enter');
  }

  await open(page, aliceReadsHarbour);
  await enter('secret-but-wrong');
  await shows(page.getByRole('alert'), 'does not know this token');
  await inspect(page, 'token');
  await enter('secret-to-ask');
  const command = await copy(page, 'Copy as curl');
  assert.equal(paste(command, { SHINGLE_TOKEN: 'secret-to-ask' }).decision, 'allow');
  assert.equal(paste(command).error.code, 'unauthorized');
  const lasting = await page.evaluate(() => JSON.stringify([localStorage, document.cookie]));
  assert.doesNotMatch([command, lasting, await page.content()].join(), /secret/);

  await page.getByRole('link', { name: 'Status' }).click();
  await region(page, 'This view is for administrators').waitFor();
  await enter('secret-to-ask');
  await shows(page.getByRole('alert'), 'for administrators');
  await enter('secret-but-wrong');
  await shows(page.getByRole('alert'), 'does not know this token');
  await page.getByRole('link', { name: 'Manifest' }).click();
  await page.getByRole('tree').waitFor();

  await page.getByRole('link', { name: 'Status' }).click();
  await enter('secret-à-gérer');
  await region(page, 'Gateways').waitFor();
  await page.reload();
  await region(page, 'Gateways').waitFor();
  await inspect(page, 'token-held');

  await button(page, 'Forget token').click();
  await field(page, 'Token').waitFor();
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
  assert.doesNotMatch(addresses.join(), /secret/);
});
