// The banner at the top of an answer.
import { copyButton } from './code.js';
import { h, newID } from './dom.js';
import { shortVersion } from './format.js';
import { uidLabel } from './widgets.js';

export function verdict({ tone, title, body, version, command }, ...explanation) {
  const id = newID();
  const party = (uid) => (uid.id === undefined ? h('span', {}, 'any ', h('code', {}, uid.type)) : uidLabel(uid));
  return h('section', { class: `verdict ${tone}`, 'aria-labelledby': id },
    h('div', { class: 'verdict-head' },
      h('h2', { id }, title),
      h('p', { class: 'asked' }, [body.principal, body.action, body.resource].map((uid) => [party(uid), ' '])),
      copyButton('Copy as curl', command)),
    h('div', { class: 'why' }, explanation, h('small', { title: version }, 'version ', h('code', {}, shortVersion(version)))));
}
