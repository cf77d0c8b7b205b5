// Turns a slice into the columns of a graph: the request's own entities first, then what each column refers to.
import { accessText, isRecord, nameText, quote, referenceIn, uidText } from './cedar.js';

/**
 * A node is {key, uid, roles, rows, inSlice}; the context's has no uid.
 * A row is {name, members, isSet, isParents, lacks}, and each member is {value, target}, where a reference has its node as target.
 * Only a set that was not read whole has `lacks`: the values that it was found not to hold.
 */
export function columnsOf(slice, request) {
  const nodes = new Map();
  const nodeFor = (uid) => {
    const key = uidText(uid);
    return nodes.get(key) ?? nodes.set(key, { key, uid, roles: [], rows: [], inSlice: false }).get(key);
  };
  const member = (value) => ({ value, target: referenceIn(value) && nodeFor(value.__entity) });
  const placeOf = (key, tag, path) => JSON.stringify([key, tag, ...path]);
  const cutSets = new Map(slice.explain?.cut_sets?.map(({ uid, tag, path, lacks }) => [placeOf(uidText(uid), tag, path), lacks]));
  const rowsOf = (key, tag, path, value) => {
    if (isRecord(value) && Object.keys(value).length > 0) return Object.entries(value).flatMap(([field, inner]) => rowsOf(key, tag, [...path, field], inner));
    const name = (tag ? `tag ${quote(path[0])}` : nameText(path[0])) + path.slice(1).map(accessText).join('');
    return [{ name, isSet: Array.isArray(value), members: (Array.isArray(value) ? value : [value]).map(member), lacks: cutSets.get(placeOf(key, tag, path)) }];
  };
  const recordRows = (key, tag, record) => Object.entries(record).flatMap(([name, value]) => rowsOf(key, tag, [name], value));

  for (const { uid, attrs, tags = {}, parents } of slice.entities) {
    const rows = [...recordRows(uidText(uid), false, attrs), ...recordRows(uidText(uid), true, tags)];
    if (parents.length > 0) rows.push({ name: 'in', isParents: true, members: parents.map((parent) => member({ __entity: parent })) });
    Object.assign(nodeFor(uid), { rows, inSlice: true });
  }
  const roots = new Set();
  for (const role of ['principal', 'resource', 'action']) {
    const node = nodeFor(request[role]);
    node.roles.push(role);
    if (role !== 'action' || node.inSlice) roots.add(node);
  }
  const context = recordRows('context', false, slice.context);
  if (context.length > 0) roots.add({ key: 'context', roles: [], rows: context, inSlice: true });

  const columns = [];
  const placed = new Set();
  const spread = (level) => {
    for (let depth = 0; level.length > 0; depth++) {
      columns[depth] ??= [];
      for (const node of level) {
        placed.add(node);
        columns[depth].push(node);
      }
      level = [...new Set(level.flatMap(targetsOf))].filter((node) => !placed.has(node));
    }
  };
  spread([...roots]);
  // What is left was named by a policy. Those that nothing refers to come first, and then any cycles.
  const left = [...nodes.values()].filter((node) => node.inSlice && !placed.has(node));
  const referred = new Set(left.flatMap(targetsOf));
  spread(left.filter((node) => !referred.has(node)));
  for (const node of left) if (!placed.has(node)) spread([node]);
  return columns;
}

/** Moves to the top of each column what the column before refers to, when only its first nodes and their sets' first members show. */
export function favourShown(columns, nodes, members) {
  for (let depth = 1; depth < columns.length; depth++) {
    const here = new Set(columns[depth]);
    const shown = columns[depth - 1].slice(0, nodes).flatMap((node) => firstTargetsOf(node, members)).filter((node) => here.has(node));
    columns[depth] = [...new Set([...shown, ...here])];
  }
  return columns;
}

const firstTargetsOf = (node, most) => node.rows.flatMap((row) => row.members.slice(0, most).map((member) => member.target)).filter(Boolean);
const targetsOf = (node) => firstTargetsOf(node, Infinity);
