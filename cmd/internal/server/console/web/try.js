// The view that sends a request and shows its answer.
import { saveAddress } from './address.js';
import { decisionView } from './decision.js';
import { announce, fill, h } from './dom.js';
import { failureView } from './failure.js';
import { requestForm } from './form.js';
import { stringify } from './json.js';
import { listingView } from './listing.js';
import { findRequest, loadManifest } from './paths.js';
import { note, notice } from './widgets.js';

export async function tryView({ params, signal, reopen }) {
  let manifest = await loadManifest(signal);
  if (manifest.requests.length === 0) return note('The schema allows no request.');
  const results = h('div', { class: 'stack results' });
  let asking = new AbortController();

  async function manifestAt(version) {
    if (version === manifest.version) return manifest;
    const before = manifest;
    manifest = await loadManifest(signal);
    if (stringify(manifest.schema) !== stringify(before.schema)) reopen(); // The form was drawn from the old one.
    return manifest;
  }

  async function ask(question, { byUser }) {
    asking.abort();
    asking = new AbortController();
    const wanted = AbortSignal.any([signal, asking.signal]);
    saveAddress('try', question.params, { step: byUser });
    results.ariaBusy = 'true';
    announce('');
    const view = question.open.length > 0 ? listingView : decisionView;
    const { content, summary } = await view({ ...question, signal: wanted, manifestAt })
      .catch((error) => ({ content: failureView(error, reopen), summary: '' }));
    if (wanted.aborted) return;
    fill(results, content).ariaBusy = null;
    results.querySelector('.token input')?.focus();
    announce(summary);
    // In a narrow window the answer lies beneath the form.
    if (byUser && results.offsetTop > form.element.offsetTop) results.scrollIntoView();
  }

  const named = findRequest(manifest, params);
  const form = requestForm(manifest, named ?? manifest.requests[0], params, ask);
  const given = (side) => params.has(side) || params.getAll('open').includes(side);
  if (!named) fill(results, notice('warn', 'The schema has no such request', h('p', {}, 'The address names an action or a type that is not in force.')));
  else if (!(given('principal') && given('resource') && form.submit())) fill(results, welcome());
  return h('div', { class: 'split' }, form.element, results);
}

function welcome() {
  return h('div', { class: 'welcome' },
    h('h2', {}, 'See why a request is allowed or denied'),
    h('p', {}, 'Enter a principal and a resource. You get the decision, the policies behind it, the data that they read, and where each part came from.'),
    h('p', {}, 'Or leave the resource open, to list all that a principal may reach, with the residual policies and the SQL.'));
}
