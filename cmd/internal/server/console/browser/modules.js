// Cases that no gateway of the other scripts brings about, put straight to the console's modules.
import assert from 'node:assert/strict';
import { open, scenario } from './harness.js';

scenario('schemas, values, cycles and troubles', {}, async (page) => {
  await open(page);

  const types = await page.evaluate(async () => {
    const { Schema } = await import('/ui/schema.js');
    const attributes = {
      flag: { type: 'Boolean' }, ip: { type: 'Extension', name: 'ipaddr' }, own: { type: 'Entity', name: 'User' }, outer: { type: 'Entity', name: 'Org' },
      ids: { type: 'Ids' }, shadowed: { type: 'EntityOrCommon', name: 'Long' }, builtIn: { type: 'EntityOrCommon', name: '__cedar::Long' },
    };
    const schema = new Schema({
      '': { entityTypes: { Org: {} }, commonTypes: { Ids: { type: 'Set', element: { type: 'Long' } } } },
      A: { entityTypes: { User: {}, Long: {} }, commonTypes: { Context: { type: 'Record', attributes } }, actions: { go: { appliesTo: { context: { type: 'Context' } } } } },
    });
    return [...schema.context({ type: 'A::Action', id: 'go' }).attributes.values()].map(({ type }) => type.name);
  });
  assert.deepEqual(types, ['Bool', 'ipaddr', 'A::User', 'Org', 'Set<Long>', 'A::Long', 'Long']);

  const json = '{"__proto__": [9007199254740991, 9007199254740992, 9007199254740993, -9223372036854775808, 0.1234567890123456], "\\"": "9007199254740993"}';
  assert.equal(await page.evaluate((text) => import('/ui/json.js').then(({ parse, stringify }) => stringify(parse(text))), json), json);

  const columns = await page.evaluate(async () => {
    const { columnsOf } = await import('/ui/layout.js');
    const uid = (id) => ({ type: 'N', id });
    const entities = ['aa', 'xy', 'yx'].map(([id, next]) => ({ uid: uid(id), attrs: { next: { __entity: uid(next) } }, parents: [] }));
    const request = { principal: uid('a'), resource: uid('a'), action: uid('go') };
    return columnsOf({ entities, context: {} }, request).map((column) => column.map((node) => [node.uid.id, ...node.roles].join(' ')));
  });
  assert.deepEqual(columns, [['a principal resource', 'y'], ['x']]);

  const shortened = (ids) => page.evaluate(async (all) => {
    const uids = all.map((id) => ({ type: 'T', id }));
    return uids.map((await import('/ui/shortids.js')).shortIDs(uids));
  }, ids);
  const counted = (start, end) => `00000000-${start}-0000-0000-00000000000${end}`;
  assert.deepEqual(await shortened([counted('0000', 1), counted('0000', 2), counted('0000', 2)]), ['0000…000001', '0000…000002', '0000…000002']);
  assert.deepEqual(await shortened([counted('1111', 1), counted('2222', 1)]), [counted('1111', 1), counted('2222', 1)]);
  assert.deepEqual(await shortened([counted('0000', 1), '00000000…']), ['0000…000001', '00000000…']);
  assert.deepEqual(await shortened(['internationalisations', '😀'.repeat(41)]), ['internationalisations', `${'😀'.repeat(20)}…${'😀'.repeat(12)}`]);

  const titles = await page.evaluate(async () => {
    const { troubles } = await import('/ui/health.js');
    const own = { id: 'a', version: '1', ready: false, cache: {} };
    return troubles(own, [own, { id: 'b', version: '2', ready: true, degraded: true }]).map(([, title]) => title);
  });
  assert.deepEqual(titles, ['Not ready', '1 other gateway is degraded or starting', 'The gateways serve 2 policy versions']);
});
