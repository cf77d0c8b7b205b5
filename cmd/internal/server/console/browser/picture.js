// The picture in the manual.
import { aliceReadsHarbour, ask, open, region, scenario, shows, stage } from './harness.js';

scenario('a request that is partly cached', { viewport: { width: 1200, height: 800 } }, async (page) => {
  await ask('/v1/authorize', { principal: 'User::"alice"', action: 'Action::"read"', resource: 'Story::"trams"' });
  await open(page, aliceReadsHarbour);
  await shows(region(page, 'Rounds'), 'from memory', 'from source');
  const { y, height } = await region(page, 'Rounds').boundingBox();
  if (stage.picture) await page.screenshot({ path: stage.picture, fullPage: true, caret: 'initial', clip: { x: 0, y: 0, width: 1200, height: y + height + 10 } });
});
