// The Impact view: who would gain or lose access if other policies were in force. It publishes nothing.
import { get, post } from './api.js';
import { announce, fill, h, newID } from './dom.js';
import { failureView } from './failure.js';
import { impactReport } from './impactreport.js';
import { parse } from './json.js';
import { loadManifest } from './paths.js';
import { setting } from './storage.js';
import { card, note } from './widgets.js';

const drafts = Object.fromEntries(['policies', 'principal', 'action', 'context'].map((name) => [name, setting('sessionStorage', `shingle.impact.${name}`)]));
let last; // The latest question and report, so that they are still there after a look at another view.

export async function impactView({ signal, reopen }) {
  await get('/v1/status', signal); // It asks for an administrator's token before anything is pasted.
  const manifest = await loadManifest(signal);
  const results = h('div', { class: 'stack results' });
  let asking = new AbortController();

  function control(tag, name, attributes) {
    const element = h(tag, { id: newID(), spellcheck: 'false', autocomplete: 'off', ...attributes });
    element.value = drafts[name].get();
    element.addEventListener('input', () => {
      element.setCustomValidity('');
      drafts[name].set(element.value);
    });
    return element;
  }
  const labelled = (title, hint, element) => h('div', {}, h('label', { for: element.id }, title, ' ', h('small', {}, hint)), element);
  const policies = control('textarea', 'policies', { rows: 16, required: true });
  const principal = control('input', 'principal', { type: 'text', placeholder: `${manifest.requests[0]?.principal ?? 'User'}::"id"` });
  const action = control('input', 'action', { type: 'text', placeholder: 'Action::"id"' });
  const context = control('input', 'context', { type: 'text', placeholder: '{"name": true}' });

  function show({ question, report }) {
    const { content, summary } = impactReport({ question, report, manifest, signal, reopen });
    fill(results, content);
    return summary;
  }

  async function compare(event) {
    event.preventDefault();
    const question = { policies: policies.value, principal: principal.value.trim() || undefined, action: action.value.trim() || undefined };
    try {
      question.context = context.value.trim() ? parse(context.value) : undefined;
    } catch {
      context.setCustomValidity('This is not JSON.');
      return context.reportValidity();
    }
    asking.abort();
    asking = new AbortController();
    const wanted = AbortSignal.any([signal, asking.signal]);
    last = undefined;
    fill(results, card('Comparing…', null, h('progress', { 'aria-label': 'Comparing' }), note('This takes at most 30 seconds.')));
    try {
      last = { question, report: await post('/v1/impact', question, wanted), version: manifest.version };
      announce(show(last));
    } catch (error) {
      if (!wanted.aborted) fill(results, failureView(error, error.needsToken ? reopen : () => form.requestSubmit()));
    }
    if (results.offsetTop > form.offsetTop) results.scrollIntoView();
  }

  const form = h('form', { class: 'proposal', onsubmit: compare },
    card('Proposed change', null,
      labelled('Policies', 'all of them, with any templates', policies),
      h('div', { class: 'row' }, labelled('Principal', 'optional', principal), labelled('Action', 'optional', action)),
      labelled('Context', 'JSON, optional', context),
      h('button', { class: 'primary' }, 'Compare')));
  if (last?.version === manifest.version) show(last);
  else fill(results, welcome());
  return h('div', { class: 'split impact' }, form, results);
}

function welcome() {
  return h('div', { class: 'welcome' },
    h('h2', {}, 'See who gains or loses access'),
    h('p', {}, 'Paste your changed policies. They are compared with those in force, on the live data and with the same schema and links.'),
    h('p', {}, 'Nothing is published from here.'));
}
