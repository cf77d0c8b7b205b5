// The Status view: the policies in force, the caches, the fleet, and what is wrong with them.
import { get } from './api.js';
import { fill, h } from './dom.js';
import { failureNotice } from './failure.js';
import { cacheFigures, eventFigures, policyFigures } from './figures.js';
import { fleetTable, refusalList } from './fleet.js';
import { troubles } from './health.js';
import { card, note, notice, scroller } from './widgets.js';

const refreshEvery = 3000;
// A gateway that hangs must not go on looking healthy.
const patience = 15_000;

export async function statusView({ signal, reopen }) {
  const ask = (route) => get(route, AbortSignal.any([signal, AbortSignal.timeout(patience)]));
  let status = await ask('/v1/status');
  let gateways = [status];
  let lost, fleetFailure;
  const [alerts, policies, cache, events, fleetNote, refusals] = Array.from({ length: 6 }, () => h('div', { class: 'stack' }));
  const fleet = scroller('Table of gateways');
  const live = h('input', { type: 'checkbox', checked: true });
  const updated = h('small', {});
  alerts.role = 'status';

  function draw() {
    const found = troubles(status, gateways).map(([tone, title, text]) => notice(tone, title, h('p', {}, text)));
    if (lost) update(alerts, failureNotice(lost, h('p', {}, 'The figures below are the last that it gave.')));
    else update(alerts, found.length > 0 ? found : notice('good', 'Healthy', h('p', {}, 'This gateway is ready, and nothing is degraded.')));
    update(policies, policyFigures(status));
    update(cache, cacheFigures(status));
    update(events, eventFigures(status));
    update(fleet, fleetTable(status, gateways));
    update(fleetNote, fleetFailure && note(`Only this gateway is shown: ${fleetFailure}`));
    update(refusals, refusalList(gateways));
  }

  // The fleet takes a moment to answer, so it is asked apart from the gateway's own figures.
  async function askFleet() {
    let others = [];
    fleetFailure = status.nats === 'down' && 'the others cannot be asked without NATS.';
    try {
      if (status.nats === 'up') others = (await ask('/v1/status?fleet=true')).gateways ?? [];
    } catch (error) {
      fleetFailure = error.message;
    }
    gateways = others.some(({ id }) => id === status.id) ? others : [status, ...others];
    updated.textContent = `Updated at ${new Date().toLocaleTimeString()}`;
  }

  async function follow() {
    await askFleet();
    while (!signal.aborted) {
      draw();
      await new Promise((resolve) => setTimeout(resolve, refreshEvery));
      if (!live.checked || document.hidden) continue;
      try {
        status = await ask('/v1/status');
        lost = undefined;
        await askFleet();
      } catch (error) {
        lost = error;
        if (error.needsToken) reopen();
      }
    }
  }

  draw();
  follow();
  return h('div', { class: 'stack status' },
    h('div', { class: 'toolbar' }, h('h2', {}, status.name), updated, h('label', { class: 'check' }, live, 'Keep up to date')),
    alerts,
    h('div', { class: 'tiles' }, card('Policies', null, policies), card('Cache', 'since the start', cache), card('Events', null, events)),
    card('Gateways', null, fleet, fleetNote),
    card('Refused policy changes', null, refusals));
}

/** Leaves alone what has not changed, so that a selection survives and a screen reader does not repeat itself. */
function update(element, ...content) {
  const next = fill(element.cloneNode(false), content);
  if (!next.isEqualNode(element)) fill(element, [...next.childNodes]);
}
