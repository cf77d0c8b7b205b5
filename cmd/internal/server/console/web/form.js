// The form for a request. It offers only what the schema allows.
import { nameText, uidText } from './cedar.js';
import { fill, h, newID } from './dom.js';
import { attributeField, idField } from './fields.js';
import { requestParams } from './paths.js';
import { card } from './widgets.js';

const distinct = (items) => [...new Set(items)];

/** `onSubmit` gets {request, params, body, open}: the request type, the form as an address, the JSON, and the sides left open. */
export function requestForm(manifest, request, initial, onSubmit) {
  const byAction = Map.groupBy(manifest.requests, (other) => uidText(other.action));
  const fields = h('div', { class: 'fields' });
  const fresh = h('input', { type: 'checkbox', checked: initial.has('fresh') });
  const submitButton = h('button', { class: 'primary' });
  let parties, context;

  function draw(params) {
    const siblings = byAction.get(uidText(request.action));
    const action = choice('action', [...byAction.keys()], uidText(request.action), (text) => change(byAction.get(text), 'action'), { id: newID() });
    parties = ['principal', 'resource'].map((side) => party(side, siblings, params));
    context = [...manifest.types.context(request.action).attributes].map(([name, declared]) => attribute(name, declared, params));
    fill(fields,
      parties[0].element,
      h('div', {}, h('label', { for: action.id }, 'Action'), action),
      parties[1].element,
      context.length > 0 && h('fieldset', { class: 'context' }, h('legend', {}, 'Context'), context.map((field) => field.element)));
    nameButton();
  }

  // Goes to the candidate that is most like the present request type, and keeps what was typed.
  function change(candidates, control) {
    const params = read();
    const likeness = (other) => (other.principal === request.principal) + (other.resource === request.resource);
    const next = candidates.reduce((best, other) => (likeness(other) > likeness(best) ? other : best));
    for (const { side } of parties) if (next[side] !== request[side]) params.delete(side);
    request = next;
    draw(params);
    fields.querySelector(`[data-control=${control}]`).focus();
  }

  function party(side, siblings, params) {
    const title = side[0].toUpperCase() + side.slice(1);
    const id = idField(manifest.types, request[side], params.get(side), { 'aria-label': `${title} id` });
    const open = h('input', { type: 'checkbox', 'aria-label': `Leave open the ${side}`, checked: params.getAll('open').includes(side) });
    const type = choice(side, distinct(siblings.map((other) => other[side])), request[side],
      (name) => change(siblings.filter((other) => other[side] === name), side), { 'aria-label': `${title} type` });
    id.input.disabled = open.checked;
    open.addEventListener('change', () => {
      id.input.disabled = open.checked;
      nameButton();
    });
    const element = h('fieldset', { class: 'party' }, h('legend', {}, title),
      h('div', { class: 'row' }, type, id.element), h('label', { class: 'check' }, open, 'Leave open'));
    return { side, id, open, element };
  }

  function attribute(name, declared, params) {
    const id = newID();
    const field = attributeField(manifest.types, declared, params.get(`context.${name}`), { id, oninput: () => field.input.setCustomValidity('') });
    const label = h('label', { for: id }, h('code', {}, nameText(name)), ' ', h('small', {}, declared.type.name, !declared.required && ', optional'));
    return { ...field, name, element: h('div', {}, label, field.element) };
  }

  const openSides = () => parties.filter(({ open }) => open.checked).map(({ side }) => side);

  function nameButton() {
    submitButton.textContent = ['Decide', `List the ${openSides()[0]}s`, 'Show the residuals'][openSides().length];
  }

  function read() {
    return new URLSearchParams([
      ...requestParams(manifest, request),
      ...parties.map(({ side, id }) => [side, id.text()]),
      ...openSides().map((side) => ['open', side]),
      ...context.map((field) => [`context.${field.name}`, field.text()]),
      ...(fresh.checked ? [['fresh', 'true']] : []),
    ]);
  }

  function readContext() {
    return Object.fromEntries(context.map((field) => {
      try {
        return [field.name, field.value()];
      } catch (error) {
        field.input.setCustomValidity(error.message);
        return [field.name, undefined];
      }
    }));
  }

  function submit(event) {
    event?.preventDefault();
    const [principal, resource] = parties.map(({ side, id, open }) => ({ type: request[side], id: open.checked ? undefined : id.text() }));
    const body = {
      principal, action: request.action, resource,
      context: context.length > 0 ? readContext() : undefined,
      consistency: fresh.checked ? 'fresh' : undefined,
    };
    const valid = event ? element.reportValidity() : element.checkValidity();
    if (valid) onSubmit({ request, params: read(), body, open: openSides() }, { byUser: Boolean(event) });
    return valid;
  }

  const element = h('form', { class: 'request', onsubmit: submit },
    card('Request', null, fields, h('label', { class: 'check' }, fresh, 'Read past the caches'), submitButton));
  draw(initial);
  return { element, submit };
}

function choice(control, options, chosen, onChoose, attributes) {
  const select = h('select', { 'data-control': control, onchange: () => onChoose(options[select.selectedIndex]), ...attributes },
    options.map((text) => h('option', { selected: text === chosen }, text)));
  return select;
}
