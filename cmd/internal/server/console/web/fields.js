// Inputs for Cedar values. Each has an `element`, and `text()`, which is what the address keeps of it.
import { h, newID } from './dom.js';
import { parse, stringify } from './json.js';

const mostRemembered = 200;
const seen = new Map();

/** Notes the entities in an answer, to offer their ids later. */
export function remember(uids) {
  for (const { type, id } of uids) {
    const ids = seen.get(type) ?? seen.set(type, new Set()).get(type);
    if (ids.size < mostRemembered) ids.add(id);
  }
}

/** An input drops line breaks, so text that has them is shown with marks, and kept whole until it is edited. */
function textField(initial, attributes) {
  const shown = initial.replace(/[\r\n]/g, '↵');
  const input = h('input', { type: 'text', value: shown, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
  return { input, element: input, text: () => (input.value === shown ? initial : input.value) };
}

/** Offers the ids of an enumerated type, or else those that earlier answers named. */
export function idField(schema, type, initial, attributes) {
  const options = h('datalist', { id: newID() });
  const declared = schema.idsOf(type);
  const offer = () => options.replaceChildren(...[...(declared.length > 0 ? declared : seen.get(type) ?? [])].map((value) => h('option', { value })));
  const field = textField(initial ?? declared[0] ?? '', { list: options.id, placeholder: 'id', onfocus: offer, ...attributes });
  return { ...field, element: [field.input, options] };
}

export function example(schema, type) {
  const required = () => [...type.attributes].filter(([, field]) => field.required);
  switch (type.kind) {
    case 'Bool': return false;
    case 'Long': return 0;
    case 'Set': return [];
    case 'Entity': return { type: type.name, id: schema.idsOf(type.name)[0] ?? '' };
    case 'Record': return Object.fromEntries(required().map(([name, field]) => [name, example(schema, field.type)]));
    case 'Extension': return { ipaddr: '127.0.0.1', decimal: '0.0', duration: '1h', datetime: `${new Date().toISOString().slice(0, 19)}Z` }[type.name] ?? '';
    default: return '';
  }
}

function valueOf(type, text) {
  switch (type.kind) {
    case 'Bool': return text === 'true';
    case 'Entity': return { type: type.name, id: text };
    case 'Long': {
      const long = /^\s*-?\d+\s*$/.test(text) ? BigInt(text) : undefined;
      if (long === undefined || BigInt.asIntN(64, long) !== long) throw new Error('Expected a whole number that fits in 64 bits.');
      return long;
    }
    case 'Set':
    case 'Record':
      try {
        return parse(text);
      } catch (error) {
        throw new Error(`Expected JSON: ${error.message}`, { cause: error });
      }
    default: return text;
  }
}

/** An attribute of the context. `value()` is undefined for an optional one that is left empty, and throws if the text is no such value. */
export function attributeField(schema, { type, required }, initial, attributes) {
  const sample = example(schema, type);
  const sampleText = type.kind === 'Entity' ? sample.id : typeof sample === 'string' ? sample : stringify(sample);
  const text = initial ?? (required ? sampleText : '');
  let field;
  if (type.kind === 'Bool') {
    const input = h('select', attributes, [...(required ? [] : ['']), 'false', 'true'].map((value) => h('option', { value, selected: value === text }, value || 'absent')));
    field = { input, element: input, text: () => input.value };
  } else if (type.kind === 'Entity') {
    field = idField(schema, type.name, text, attributes);
  } else {
    field = textField(text, { placeholder: sampleText, ...attributes });
  }
  return { ...field, value: () => (required || field.text() !== '' ? valueOf(type, field.text()) : undefined) };
}
