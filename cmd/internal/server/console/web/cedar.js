// Writes uids, names and values as Cedar does.

const escapes = new Map([['"', '\\"'], ['\\', '\\\\'], ['\n', '\\n'], ['\r', '\\r'], ['\t', '\\t']]);

/** Characters that cannot be seen are escaped, so that they cannot hide in an id or reorder the text around it. */
export function quote(text) {
  return `"${text.replace(/["\\]|(?! )[\p{C}\p{Z}]/gu, (c) => escapes.get(c) ?? `\\u{${c.codePointAt(0).toString(16)}}`)}"`;
}

export const uidText = (uid) => `${uid.type}::${quote(uid.id)}`;

const isIdentifier = (name) => /^[A-Za-z_]\w*$/.test(name);
export const nameText = (name) => (isIdentifier(name) ? name : quote(name));
export const accessText = (name) => (isIdentifier(name) ? `.${name}` : `[${quote(name)}]`);

/** Returns the uid that a value refers to, if it is a reference. */
export const referenceIn = (value) => (typeof value.__entity?.id === 'string' ? value.__entity : undefined);
export const isRecord = (value) => typeof value === 'object' && !Array.isArray(value) && !referenceIn(value) && !value.__extn?.fn;

export function valueText(value, writeUID = uidText) {
  const inner = (part) => valueText(part, writeUID);
  if (typeof value === 'string') return quote(value);
  if (typeof value !== 'object') return String(value);
  if (Array.isArray(value)) return `[${value.map(inner).join(', ')}]`;
  if (isRecord(value)) return `{${Object.entries(value).map(([name, field]) => `${nameText(name)}: ${inner(field)}`).join(', ')}}`;
  if (referenceIn(value)) return writeUID(value.__entity);
  const { fn, arg, args = [arg] } = value.__extn;
  return `${fn}(${args.map(inner).join(', ')})`;
}

/** Every uid that a value refers to, at any depth. */
export function referencesIn(value) {
  if (typeof value !== 'object') return [];
  return referenceIn(value) ? [value.__entity] : Object.values(value).flatMap(referencesIn);
}
