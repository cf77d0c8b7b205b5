// Small parts that the views share.
import { quote, uidText } from './cedar.js';
import { h, newID } from './dom.js';
import { number } from './format.js';

/** A titled section. `aside` stands beside the title. */
export function card(title, aside, ...content) {
  const id = newID();
  return h('section', { class: 'card', 'aria-labelledby': id },
    h('div', { class: 'card-head' }, h('h2', { id }, title), h('div', { class: 'aside' }, aside)),
    content);
}

export const badge = (text, tone = '') => h('span', { class: `badge ${tone}` }, text);
export const note = (...content) => h('p', { class: 'note' }, content);
export const notice = (tone, title, ...content) => h('div', { class: `notice ${tone}` }, h('strong', {}, title), content);
export const policyLabel = (id) => h('code', { class: 'policy' }, /[\p{C}\p{Z}]|^$/u.test(id) ? quote(id) : id);

/** If the id is shown shortened, the whole uid is the label's title. */
export function uidLabel(uid, shownID = uid.id) {
  return h('code', { class: 'uid', title: shownID !== uid.id && uidText(uid) }, h('span', {}, `${uid.type}::`), h('wbr', {}), quote(shownID));
}

/** A box that may scroll, which the keyboard must be able to reach. */
export const scroller = (label, ...content) => h('div', { class: 'scroller', role: 'group', 'aria-label': label, tabindex: 0 }, content);

export const tableHead = (...names) => h('thead', {}, h('tr', {}, names.map((name) => h('th', { scope: 'col' }, name))));

/** Builds its content when it is first opened. */
export function disclosure(summary, content) {
  const details = h('details', {}, h('summary', {}, summary));
  details.addEventListener('toggle', () => details.append(content()), { once: true });
  return details;
}

const pageSize = 100;

/** Renders the first items, and a button for the next ones. `wrap` fits the button into the parent. */
export function paged(items, first, render, wrap = (button) => h('li', {}, button)) {
  if (items.length <= first + 1) return items.map(render);
  const rest = items.slice(first);
  const label = rest.length <= pageSize + 1 ? `Show ${number(rest.length)} more` : `Show ${pageSize} more of ${number(rest.length)}`;
  const more = wrap(h('button', { type: 'button', class: 'more', onclick: showMore }, label));
  function showMore() {
    const next = paged(rest, pageSize, render, wrap);
    more.replaceWith(...next);
    focusOn(next[0]);
  }
  return [...items.slice(0, first).map(render), more];
}

/** Moves the focus to something that is no control, so that Tab goes on from there. */
export function focusOn(element) {
  if (!element.hasAttribute('tabindex')) element.tabIndex = -1;
  element.focus();
}
