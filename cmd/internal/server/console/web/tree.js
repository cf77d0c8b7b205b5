// A tree that works by mouse and by arrow keys. A branch is built when it is first opened.
import { h } from './dom.js';

/** Nodes have `children`. `row` renders one, and `onSelect` hears of each that the user moves to. */
export function tree({ label, roots, row, opened, onSelect }) {
  const nodes = new WeakMap();
  const element = h('ul', { class: 'tree', role: 'tree', 'aria-label': label, onkeydown: press, onclick: click }, roots.map((root) => item(root, 0)));
  let selected;

  function item(node, depth) {
    const content = h('div', { class: 'tree-row' }, h('span', { class: 'twisty', 'aria-hidden': 'true' }), row(node));
    const li = h('li', { role: 'treeitem', tabindex: -1, 'aria-selected': 'false', style: { '--depth': depth } }, content);
    nodes.set(li, { node, depth });
    if (node.children.length > 0) setOpen(li, opened(depth));
    return li;
  }

  function setOpen(li, open) {
    const { node, depth } = nodes.get(li);
    li.ariaExpanded = String(open);
    if (open && li.children.length === 1) li.append(h('ul', { role: 'group' }, node.children.map((child) => item(child, depth + 1))));
  }

  function select(li) {
    if (selected) Object.assign(selected, { tabIndex: -1, ariaSelected: 'false' });
    selected = Object.assign(li, { tabIndex: 0, ariaSelected: 'true' });
    onSelect(nodes.get(li).node);
  }

  function moveTo(li) {
    if (!li) return;
    select(li);
    li.focus({ preventScroll: true });
    li.firstChild.scrollIntoView({ block: 'nearest' });
  }

  function click({ target }) {
    const li = target.closest('[role=treeitem]');
    if (target.matches('.twisty') && li.ariaExpanded) setOpen(li, li.ariaExpanded === 'false');
    moveTo(li);
  }

  function press(event) {
    const shown = [...element.querySelectorAll('[role=treeitem]:not([aria-expanded=false] *)')];
    const at = shown.indexOf(selected);
    const state = selected.ariaExpanded;
    const act = {
      ArrowDown: () => moveTo(shown[at + 1]),
      ArrowUp: () => moveTo(shown[at - 1]),
      Home: () => moveTo(shown[0]),
      End: () => moveTo(shown.at(-1)),
      ArrowRight: () => (state === 'false' ? setOpen(selected, true) : state && moveTo(shown[at + 1])),
      ArrowLeft: () => (state === 'true' ? setOpen(selected, false) : moveTo(selected.parentElement.closest('[role=treeitem]'))),
      Enter: () => state && setOpen(selected, state === 'false'),
    }[event.key];
    if (!act || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    act();
  }

  select(element.firstChild);
  return element;
}
