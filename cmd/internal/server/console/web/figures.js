// A gateway's own figures: its policies, its cache and its place in the events.
import { h } from './dom.js';
import { bytes, count, duration, number, percent, shortVersion } from './format.js';
import { tiers } from './waterfall.js';
import { badge, note } from './widgets.js';

const figure = (value, caption) => h('p', { class: 'figure' }, h('strong', {}, value), ' ', h('small', {}, caption));
const facts = (...pairs) => h('dl', { class: 'facts' }, pairs.filter(Boolean).map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]));
const link = (state) => badge(state, { up: 'good', off: '' }[state] ?? 'bad');
export const originText = (source) => ({ nats: 'NATS', authorizer: 'the authorizer' })[source] ?? source;

export function policyFigures({ version, source, swaps, refusals, refused, sources }) {
  return [
    figure(h('code', {}, shortVersion(version)), `in force, from ${originText(source)}`),
    facts(
      ['Version', h('code', {}, version)],
      ['Changes made', number(swaps)],
      ['Changes refused', refused ? badge(`${number(refusals)}, the last at ${new Date(refused.at(-1).time).toLocaleString()}`, 'warn') : number(refusals)],
      ['Data sources', sources.map(({ name, kind }) => (name === kind ? name : `${name} (${kind})`)).join(', ') || 'none']),
  ];
}

export function cacheFigures({ cache }) {
  const found = { memory: cache.memory_hits, redis: cache.redis_hits, source: cache.misses };
  const total = found.memory + found.redis + found.source;
  const shown = tiers.filter(([tier]) => tier !== 'redis' || cache.redis !== 'off');
  return [
    total > 0 ? figure(percent(1 - found.source / total), 'hit rate') : figure('–', 'nothing was loaded yet'),
    h('div', { class: 'shares' }, shown.map(([tier]) => found[tier] > 0 && h('span', { class: tier, style: { 'flex-grow': found[tier] } }))),
    facts(
      ...shown.map(([tier, name]) => [badge(`from ${name}`, tier), `${number(found[tier])}${total > 0 ? ` (${percent(found[tier] / total)})` : ''}`]),
      ['In memory', `${count(cache.entries, 'entry', 'entries')}, ${bytes(cache.bytes)}`],
      ['Redis', link(cache.redis)]),
  ];
}

export const confirmed = (gateway) => `${duration(Math.max(1, Math.round(gateway.staleness_seconds * 1000)))} ago`;

export function eventFigures(status) {
  if (status.nats === 'off') {
    return [figure('Alone', 'without NATS'), note('Only invalidations that are sent to this gateway reach it.'), facts(['NATS', link(status.nats)])];
  }
  return [
    status.nats === 'up' ? figure(number(status.lag), `${status.lag === 1 ? 'event' : 'events'} behind`) : figure('?', 'events behind'),
    facts(['NATS', link(status.nats)], ['Namespace', status.namespace], ['Last event applied', number(status.sequence)], ['Confirmed current', confirmed(status)]),
  ];
}
