// The rounds of loading on a time line, with where each part came from.
import { h } from './dom.js';
import { count, duration, number } from './format.js';
import { keepStarts, shortIDs } from './shortids.js';
import { badge, card, note, notice, paged, tableHead, uidLabel } from './widgets.js';

/** From the nearest to the farthest. */
export const tiers = [['memory', 'memory'], ['redis', 'Redis'], ['source', 'source']];
const tierNames = new Map(tiers);
const distance = (load) => tiers.findIndex(([tier]) => tier === load.from);

export function waterfall({ rounds }) {
  if (rounds.length === 0) return card('Rounds', null, note('Nothing had to be loaded.'));
  const end = Math.max(0.001, rounds.at(-1).start_ms + rounds.at(-1).duration_ms);
  const byTier = Map.groupBy(rounds.flatMap((round) => round.loads), (load) => load.from);
  const totals = tiers.filter(([tier]) => byTier.has(tier)).map(([tier, name]) => badge(`${number(byTier.get(tier).length)} from ${name}`, tier));
  const shortID = shortIDs(rounds.flatMap((round) => round.loads.map((load) => load.uid)));
  const wide = (button) => h('tr', {}, h('td', { colspan: 3 }, button));
  const group = ([index, round]) => {
    // A round takes as long as its farthest load, so that one comes first and colours the bar.
    const loads = round.loads.toSorted((a, b) => distance(b) - distance(a));
    return h('tbody', {}, roundRow(index, round, end, loads[0]?.from), paged(loads, 8, (load) => loadRow(load, shortID), wide));
  };
  return card('Rounds', [`${count(rounds.length, 'round')} in ${duration(end)}`, totals],
    h('table', { class: 'waterfall' }, tableHead('Entity', 'Asked for', 'From'),
      paged([...rounds.entries()], 12, group, (button) => h('tbody', {}, wide(button)))));
}

function roundRow(index, round, end, farthest) {
  const style = { '--start': round.start_ms / end, '--length': round.duration_ms / end };
  return h('tr', { class: 'round' },
    h('th', { scope: 'rowgroup' }, `Round ${index + 1} `, h('small', {}, duration(round.duration_ms), round.read_ahead > 0 && `, read ${number(round.read_ahead)} more ahead`)),
    h('td', { colspan: 2 }, h('div', { class: 'track', role: 'img', 'aria-label': `Starts at ${duration(round.start_ms)}` }, h('span', { class: farthest, style }))));
}

// Only the value of a probe can hold an id.
const shortenProbe = (part) => part.replace(/ contains .*/s, keepStarts);

function loadRow({ uid, parts, from, exists }, shortID) {
  return h('tr', {},
    h('td', {}, uidLabel(uid, shortID(uid)), !exists && [' ', badge('does not exist', 'warn')]),
    h('td', {}, h('code', { title: parts.join(', ') }, parts.map(shortenProbe).join(', '))),
    h('td', {}, badge(tierNames.get(from) ?? from, from)));
}

export function warnings(explain) {
  return explain.warnings.length > 0 && notice('warn', 'Some data breaks the schema', h('ul', {}, paged(explain.warnings, 5, (text) => h('li', {}, text))));
}
