// Builds elements. A string always becomes a text node: nothing in the console parses markup.

/** Attributes named "on…" are listeners, and `style` holds CSS properties. Children may be nested lists, with gaps. */
export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (name === 'style') Object.entries(value).forEach(([property, text]) => element.style.setProperty(property, text));
    else if (isGiven(value)) element.setAttribute(name, value === true ? '' : value);
  }
  return fill(element, children);
}

const isGiven = (value) => value !== undefined && value !== null && value !== false;

/** Replaces an element's children, and returns it. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity).filter(isGiven)) element.append(child);
  return element;
}

let lastID = 0;
export const newID = () => `e${++lastID}`;

/** Tells a screen reader of something that happened away from the focus. */
export function announce(text) {
  document.getElementById('announcer').textContent = text;
}
