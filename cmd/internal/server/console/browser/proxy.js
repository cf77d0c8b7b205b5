// The console behind a proxy that serves the gateway beneath /authz.
import assert from 'node:assert/strict';
import { aliceReadsHarbour, copy, gateway, open, scenario } from './harness.js';

scenario('files, calls and the curl line keep the prefix', {}, async (page) => {
  const base = `${gateway}/authz`;
  await open(page, `/${aliceReadsHarbour}`, base);
  assert.ok((await copy(page, 'Copy as curl')).includes(`'${base}/v1/authorize'`));
});
