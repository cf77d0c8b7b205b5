// What the gateways of a namespace report: their states, and the policy changes that they refused.
import { h } from './dom.js';
import { confirmed, originText } from './figures.js';
import { count, shortVersion } from './format.js';
import { stateOf } from './health.js';
import { badge, note, tableHead } from './widgets.js';

export function fleetTable(status, gateways) {
  const row = (gateway) => h('tr', {},
    h('th', { scope: 'row' }, gateway.name, gateway.id === status.id && [' ', h('small', {}, 'this one')]),
    h('td', {}, badge(...stateOf(gateway))),
    h('td', {}, h('code', { title: gateway.version }, shortVersion(gateway.version)), gateway.version !== status.version && [' ', badge('differs', 'warn')]),
    h('td', {}, originText(gateway.source)),
    h('td', {}, gateway.connected ? count(gateway.lag, 'event') : '–'),
    h('td', {}, status.nats === 'off' ? '–' : confirmed(gateway)));
  return h('table', { class: 'fleet' }, tableHead('Gateway', 'State', 'Version', 'From', 'Lag', 'Confirmed'), h('tbody', {}, gateways.map(row)));
}

/** The newest first. A change that several gateways refused alike is shown once. */
export function refusalList(gateways) {
  const all = gateways.flatMap(({ name, refused = [] }) => refused.map((refusal) => ({ ...refusal, name, time: new Date(refusal.time) })));
  if (all.length === 0) return note('None since the start.');
  const changes = Map.groupBy(all.sort((a, b) => b.time - a.time), ({ sequence, cause }) => `${sequence} ${cause}`);
  return [
    note('A gateway that refuses a change keeps the policies that it had.'),
    [...changes.values()].map((alike) => h('div', { class: 'refusal' },
      h('p', {},
        h('strong', {}, alike[0].sequence ? `Event ${alike[0].sequence}` : 'A change to the files'), ' ',
        h('small', {}, `${alike[0].time.toLocaleString()}, by ${[...new Set(alike.map(({ name }) => name))].join(', ')}`)),
      h('pre', {}, alike[0].cause))),
  ];
}
