// Shows why a call failed, and asks for a token if that is what it lacked.
import { Failure, offerToken } from './api.js';
import { h, newID } from './dom.js';
import { card, note, notice } from './widgets.js';

export function failureView(error, retry) {
  if (error.needsToken) return tokenForm(error, retry);
  return failureNotice(error, h('button', { type: 'button', onclick: retry }, 'Try again'));
}

export function failureNotice(error, ...extra) {
  if (!(error instanceof Failure)) reportError(error);
  const title = error.status ? `Failed with ${error.status} ${error.code}` : 'Failed';
  return h('div', { role: 'alert' }, notice('bad', title, h('p', { class: 'message' }, error.message), extra));
}

function tokenForm(error, retry) {
  const admin = /^\/v1\/(status|impact)/.test(error.route);
  const problem = h('p', { id: newID(), class: 'problem', role: 'alert' });
  // It has no name, so that no submission could put it into an address.
  const input = h('input', { id: newID(), type: 'password', required: true, autocomplete: 'off', 'aria-describedby': problem.id });
  async function submit(event) {
    event.preventDefault();
    problem.textContent = '';
    try {
      await offerToken(input.value.trim(), admin ? '/v1/status' : '/v1/manifest');
      retry();
    } catch (refusal) {
      problem.textContent = refusal.status === 401 ? 'The gateway does not know this token.' : refusal.message;
      input.select();
    }
  }
  return h('form', { class: 'token', onsubmit: submit },
    card(admin ? 'This view is for administrators' : 'This gateway needs a token', null,
      note('Enter one that it was given as ', !admin && [h('code', {}, 'token'), ' or '], h('code', {}, 'admin_token'),
        '. It is kept in this tab only, and goes to no one but this gateway.'),
      h('label', { for: input.id }, 'Token'),
      h('div', { class: 'row' }, input, h('button', { class: 'primary' }, 'Continue')),
      problem));
}
