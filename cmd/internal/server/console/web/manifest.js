// The Manifest view: what each type of request can read, and for which policies.
import { addressOf, saveAddress } from './address.js';
import { nameText } from './cedar.js';
import { fill, h } from './dom.js';
import { count, number, shortVersion } from './format.js';
import { everyPath, findRequest, loadManifest, pathsFor, pathsOf, policiesOf, requestParams, requestTitle } from './paths.js';
import { tree } from './tree.js';
import { badge, card, note, paged, policyLabel } from './widgets.js';

const mostPathsOpen = 300;
const mostInRow = 3;

export async function manifestView({ params, signal }) {
  const manifest = await loadManifest(signal);
  if (manifest.requests.length === 0) return note('The schema allows no request.');
  const detail = h('div', { class: 'stack' });
  const choose = (request, policy) => fill(detail, requestDetail(manifest, request, policy));
  const first = findRequest(manifest, params) ?? manifest.requests[0];
  choose(first, params.get('policy'));
  return h('div', { class: 'split' }, requestList(manifest, first, choose), detail);
}

function requestList(manifest, chosen, choose) {
  const list = h('div', { class: 'choices', role: 'radiogroup', 'aria-label': 'Request type' });
  const option = (request) => h('label', {},
    h('input', { type: 'radio', name: 'request', class: 'unseen', checked: request === chosen, onchange: () => choose((chosen = request)) }),
    h('span', {},
      h('strong', {}, request.action.type.replace(/Action$/, ''), nameText(request.action.id)), ' ',
      h('small', {}, `${request.principal} on ${request.resource}`)),
    badge(count(request.rounds, 'round')));
  function filter(text) {
    const words = text.toLowerCase().split(/\s+/);
    const found = manifest.requests.filter((request) => words.every((word) => requestTitle(request).toLowerCase().includes(word)));
    fill(list, found.length > 0 ? paged(found, Math.max(100, found.indexOf(chosen) + 1), option, (more) => more) : note('None matches.'));
  }
  filter('');
  return card('Request types', h('span', { title: manifest.version }, 'version ', h('code', {}, shortVersion(manifest.version))),
    h('input', { type: 'search', 'aria-label': 'Filter request types', placeholder: 'Filter', oninput: (event) => filter(event.target.value) }),
    list);
}

function requestDetail(manifest, request, firstPolicy) {
  const roots = pathsOf(manifest, request);
  const policies = policiesOf(roots);
  const params = requestParams(manifest, request);
  const paths = h('div', {});
  const selection = h('div', { class: 'selection' });
  const label = (id) => [policyLabel(id), manifest.links.has(id) && h('small', {}, count(manifest.links.get(id), 'link'))];
  const filter = h('select', { 'aria-label': 'Paths of policy', onchange: draw },
    h('option', {}, 'All policies'), policies.map((id) => h('option', { selected: id === firstPolicy }, id)));

  function draw() {
    const policy = policies[filter.selectedIndex - 1];
    saveAddress('manifest', policy === undefined ? params : [...params, ['policy', policy]]);
    if (roots.length === 0) return;
    const shown = policy === undefined ? roots : pathsFor(policy, roots);
    const small = everyPath(shown).length <= mostPathsOpen;
    fill(paths,
      h('div', { class: 'tree-head', 'aria-hidden': 'true' }, h('span', {}, 'Path'), h('span', {}, 'Read for'), h('span', {}, 'Needed by')),
      tree({
        label: 'Paths', roots: shown, opened: (depth) => small || (depth === 0 && shown.length <= mostPathsOpen),
        row: (node) => pathRow(node, label),
        onSelect: (node) => fill(selection, pathDetail(node, label)),
      }));
  }

  draw();
  return card(requestTitle(request), [roots.length > 0 && filter, h('a', { class: 'button', href: addressOf('try', params) }, 'Try it')],
    note(summary(request, roots, policies)), paths, roots.length > 0 && selection);
}

function summary(request, roots, policies) {
  if (roots.length === 0) return 'No policy reads anything for this type of request.';
  const used = everyPath(roots).filter((node) => node.uses.length > 0);
  const walks = used.some((node) => node.path !== 'action' && node.uses.some(({ kind }) => kind === 'in' || kind === 'in-linked'));
  return `${count(policies.length, 'policy', 'policies')} can read ${count(used.length, 'path')}, `
    + `in at most ${count(request.rounds, 'round')} of loading${walks ? ', plus the hierarchy' : ''}.`;
}

function pathRow(node, label) {
  const some = (items, render) => [items.slice(0, mostInRow).map(render), items.length > mostInRow && h('small', {}, `+${number(items.length - mostInRow)}`)];
  return [
    h('span', { class: 'step' }, h('code', {}, node.step), ' ', node.type && h('small', {}, node.type.name)),
    h('span', { class: 'chips' }, some(node.uses, (use) => badge(use.text, 'use'))),
    h('span', { class: `chips ${node.uses.length > 0 ? '' : 'on-the-way'}` }, some(node.policies, label)),
  ];
}

function pathDetail(node, label) {
  const beneath = { text: 'on the way to the paths beneath', policies: policiesOf(node.children) };
  const entry = ({ text, policies }) => h('li', {}, h('span', {}, text), h('ul', { class: 'chips' }, paged(policies, 20, (id) => h('li', {}, label(id)))));
  return [
    h('h3', {}, h('code', {}, node.path)),
    h('ul', { class: 'needs' }, paged(node.children.length > 0 ? [...node.uses, beneath] : node.uses, 10, entry)),
  ];
}
