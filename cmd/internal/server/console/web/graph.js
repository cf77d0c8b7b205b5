// Draws a slice: a box for each entity, and an arrow for each reference and parent. The browser places the boxes.
import { referenceIn, referencesIn, uidText, valueText } from './cedar.js';
import { fill, h, newID, svg } from './dom.js';
import { columnsOf, favourShown } from './layout.js';
import { shortIDs } from './shortids.js';
import { badge, paged, scroller, uidLabel } from './widgets.js';

const firstBoxes = 8;
const firstRows = 12;
const firstMembers = 4;
const longestValue = 120;

/** `missing` holds the uids, as text, of the entities that were looked for and do not exist. */
export function sliceGraph(slice, request, missing) {
  const columns = favourShown(columnsOf(slice, request), firstBoxes, firstMembers);
  const shortID = shortIDs(columns.flat().flatMap(uidsIn));
  const label = (uid) => uidLabel(uid, shortID(uid));
  const roleOf = (uid) => ['principal', 'resource'].find((role) => uidText(request[role]) === uidText(uid));
  const boxes = new Map();
  const arrows = [];
  const tip = newID();
  const lines = svg('g', { 'marker-end': `url(#${tip})` });

  function box(node) {
    const state = missing.has(node.key) ? badge('does not exist', 'warn') : !node.inSlice && h('small', {}, 'nothing read');
    const element = h('li', { class: `entity ${node.inSlice ? '' : 'unread'}`, tabindex: -1 },
      h('div', { class: 'entity-head' },
        node.uid ? label(node.uid) : h('code', {}, 'context'),
        h('span', { class: 'chips' }, node.roles.map((role) => badge(role, 'use')), state)),
      node.rows.length > 0 && h('ul', { class: 'attributes' }, paged(node.rows, firstRows, (row) => attribute(node, row))));
    for (const [event, lit] of [['pointerenter', true], ['focusin', true], ['pointerleave', false], ['focusout', false]]) {
      element.addEventListener(event, () => light(lit && node));
    }
    boxes.set(node, element);
    return element;
  }

  // Within a value, the request's own entities go by their roles, as in a policy.
  function literal(value) {
    const [text, whole] = [shorten(valueText(value, (uid) => roleOf(uid) ?? uidText({ ...uid, id: shortID(uid) }))), valueText(value)];
    return h('code', { class: 'literal', title: text !== whole && whole }, text);
  }

  const roleIn = (value) => referenceIn(value) && roleOf(value.__entity);
  const lacked = (value) => h('li', { class: 'remark' }, 'does not hold ', roleIn(value) ? `the ${roleIn(value)}` : literal(value));

  function attribute(node, { name, members, isSet, isParents, lacks }) {
    const item = ({ value, target }) => {
      if (!target) return h('li', {}, literal(value));
      // An arrow back to the first column would cross all the others.
      if (lacks && roleIn(value)) return h('li', {}, h('button', { type: 'button', class: 'reference', onclick: () => reveal(target) }, `the ${roleIn(value)}`));
      const from = h('li', {}, h('button', { type: 'button', class: 'reference', onclick: () => reveal(target) }, label(target.uid)));
      arrows.push({ node, from, target, line: svg('path', { class: isParents && 'parent' }) });
      return from;
    };
    const items = [...paged(members, firstMembers, item), ...paged(lacks ?? [], firstMembers, lacked)];
    return h('li', {},
      h('code', { class: isParents && 'keyword' }, name, isSet && members.length > 0 && h('small', {}, ' contains')),
      h('ul', {}, items.length > 0 ? items : lacks ? h('li', { class: 'remark' }, 'members not read') : h('li', {}, literal([]))));
  }

  function reveal(node) {
    const list = lists[columns.findIndex((column) => column.includes(node))];
    while (!boxes.has(node)) list.querySelector(':scope > :last-child > .more').click();
    boxes.get(node).focus();
  }

  function light(lit) {
    for (const { node, target, line } of arrows) line.classList.toggle('lit', node === lit || target === lit);
  }

  function drawArrows() {
    const origin = graph.getBoundingClientRect();
    const place = (element, row) => {
      const [{ left, right }, { top, height }] = [element.getBoundingClientRect(), row.getBoundingClientRect()];
      return { left: left - origin.left, right: right - origin.left, y: top - origin.top + Math.min(height, 34) / 2 };
    };
    const drawn = arrows.filter(({ target }) => boxes.has(target));
    const curves = drawn.map(({ node, from, target }) => curve(place(boxes.get(node), from), place(boxes.get(target), boxes.get(target).firstChild)));
    drawn.forEach(({ line }, i) => line.setAttribute('d', curves[i]));
    fill(lines, drawn.map(({ line }) => line));
  }

  const lists = columns.map((column) => h('ul', { class: 'column' }, paged(column, firstBoxes, box)));
  const marker = svg('marker', { id: tip, viewBox: '0 0 8 8', refX: 7, refY: 4, markerWidth: 8, markerHeight: 8, markerUnits: 'userSpaceOnUse', orient: 'auto' },
    svg('path', { d: 'M0 0 8 4 0 8z' }));
  const graph = h('div', { class: 'graph' }, svg('svg', { 'aria-hidden': 'true' }, marker, lines), lists);
  const watcher = new ResizeObserver(drawArrows);
  for (const element of [graph, ...lists]) watcher.observe(element);
  return scroller('The slice as a graph', graph);
}

function uidsIn({ uid, rows }) {
  const values = rows.flatMap(({ members, lacks = [] }) => [...members.map(({ value }) => value), ...lacks]);
  return [...(uid ? [uid] : []), ...values.flatMap(referencesIn)];
}

function shorten(text) {
  return text.length > longestValue ? `${text.slice(0, longestValue).toWellFormed()}…` : text;
}

/** An arrow goes forward to the next column, or else comes in from the right. */
function curve(from, to) {
  const [bend, tip] = [32, 7];
  if (to.left > from.right) return `M${from.right} ${from.y}C${from.right + bend} ${from.y} ${to.left - bend} ${to.y} ${to.left - tip} ${to.y}H${to.left}`;
  const [start, away] = to.right < from.left ? [from.left, -bend] : [from.right, bend];
  return `M${start} ${from.y}C${start + away} ${from.y} ${to.right + bend} ${to.y} ${to.right + tip} ${to.y}H${to.right}`;
}
