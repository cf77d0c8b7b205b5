// Reads the manifest: its request types, and the trie of paths that each has.
import { get } from './api.js';
import { accessText, quote, uidText } from './cedar.js';
import { Schema, entityType } from './schema.js';

export async function loadManifest(signal) {
  const json = await get('/v1/manifest', signal);
  return { ...json, types: new Schema(json.schema), links: new Map(json.templates.map(({ id, links }) => [id, links])) };
}

export const requestTitle = (request) => `${uidText(request.action)} by ${request.principal} on ${request.resource}`;

// In the order in which they narrow the choice.
const traits = {
  action: (request) => request.action.id,
  action_type: (request) => request.action.type,
  principal_type: (request) => request.principal,
  resource_type: (request) => request.resource,
};

/** The first request type that fits an address's parameters, if any does. */
export function findRequest(manifest, params) {
  return manifest.requests.find((request) => Object.entries(traits).every(([key, of]) => !params.has(key) || params.get(key) === of(request)));
}

/** The parameters that findRequest needs for a request type: the action, and whatever that leaves in doubt. */
export function requestParams(manifest, request) {
  const alike = manifest.requests.filter((other) => other.action.id === request.action.id);
  return Object.entries(traits)
    .filter(([key, of]) => key === 'action' || alike.some((other) => of(other) !== of(request)))
    .map(([key, of]) => [key, of(request)]);
}

/** A request type's trie as {step, path, type, uses, policies, children}. `policies` includes those of all paths beneath. */
export function pathsOf({ types }, request) {
  const variables = { principal: entityType(request.principal), resource: entityType(request.resource), context: types.context(request.action) };
  const follow = ({ kind, name }, parent) => {
    if (kind === 'variable') return [name, variables[name]];
    if (kind === 'entity') return [name, entityType(name.slice(0, name.indexOf('::"')))];
    if (kind === 'attribute') return [accessText(name), types.attribute(parent.type, name)];
    return [`.getTag(${kind === 'tag' ? quote(name) : name})`, types.tag(parent.type)];
  };
  const describe = (node, parent) => {
    const [step, type] = follow(node, parent);
    const here = { step, type, path: parent.path + step };
    const uses = mergeAlike((node.uses ?? []).map((use) => ({ ...use, text: useText(use, type) })));
    const children = (node.children ?? []).map((child) => describe(child, here));
    return { ...here, uses, children, policies: policiesOf([...uses, ...children]) };
  };
  return request.roots.map((root) => describe(root, { path: '' }));
}

export const policiesOf = (users) => [...new Set(users.flatMap((user) => user.policies))].sort();
export const everyPath = (nodes) => nodes.flatMap((node) => [node, ...everyPath(node.children)]);

/** Keeps only what one policy needs. */
export function pathsFor(policy, nodes) {
  const needed = (user) => user.policies.includes(policy);
  const own = (user) => ({ ...user, policies: [policy] });
  return nodes.filter(needed).map((node) => ({ ...own(node), uses: node.uses.filter(needed).map(own), children: pathsFor(policy, node.children) }));
}

function mergeAlike(uses) {
  return [...Map.groupBy(uses, (use) => use.text).values()].map((alike) => ({ ...alike[0], policies: policiesOf(alike) }));
}

// The wording is that of the manifest's text form.
function useText({ kind, operand }, type) {
  return {
    exists: 'exists',
    whole: { Set: 'every member', Record: 'every field' }[type?.kind],
    'is-empty': 'is empty',
    contains: `contains ${operand}`,
    'contains-members': `contains members of ${operand}`,
    in: `in ${operand}`,
    'in-linked': `in a linked ${operand}`,
  }[kind] ?? 'value';
}
