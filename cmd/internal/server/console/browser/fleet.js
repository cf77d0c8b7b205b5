// Two gateways that share Redis and NATS, as those fail.
import { aliceReadsHarbour, ask, cue, inspect, open, region, scenario, shows, stage } from './harness.js';

const read = (resource, origin) => ask('/v1/authorize', { principal: 'User::"alice"', action: 'Action::"read"', resource: `Story::"${resource}"` }, origin);

scenario('what one gateway loaded comes to the other from Redis', {}, async (page) => {
  // A gateway writes to Redis after it has answered, so the other may come too early.
  for (let tries = 0; tries === 0 || tries < 20 && !(await region(page, 'Rounds').innerText()).includes('from Redis'); tries++) {
    await ask('/v1/invalidate', { all: true });
    await read('harbour', stage.gateways[1]);
    await page.goto('about:blank');
    await open(page, aliceReadsHarbour);
  }
  await shows(page.getByRole('row'), /Redis$/);
});

scenario('the status follows refusals and outages', { failures: [503] }, async (page) => {
  const notices = page.locator('.notice');
  await read('harbour');
  await read('final');
  await open(page, '#status');
  await shows(page.getByRole('row'), /gateway-1 this one\s*current.*0 events/, /gateway-2\s*current.*0 events/);
  await shows(notices, 'Healthy');
  await shows(region(page, 'Cache'), /from Redis\s*[1-9]/);

  await cue('publish-a-bad-bundle');
  await shows(region(page, 'Refused policy changes'), '<b>typo</b>', 'publishd', /by gateway-., gateway-./);
  await inspect(page, 'status');

  await cue('kill-redis');
  for (let i = 0; i < 10; i++) await read(`unseen-${i}`);
  await shows(notices, 'Redis is bypassed');
  await cue('kill-nats');
  await shows(notices, 'NATS is unreachable', 'Degraded');
  await shows(region(page, 'Gateways'), 'degraded', 'Only this gateway is shown');
  await inspect(page, 'status-degraded');
});
