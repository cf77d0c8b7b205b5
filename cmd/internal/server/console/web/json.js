// JSON in which Cedar's 64-bit integers keep every digit, as BigInt.

const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const firstUnsafe = 2 ** 53;

export function parse(text) {
  const plain = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  // Each integer that a Number would round is swapped for an even one from 2^53 up, which is its place in a table.
  const exact = new Map();
  const swapped = text.replace(stringOrNumber, (token) => {
    if (!/^-?\d+$/.test(token) || Number.isSafeInteger(Number(token))) return token;
    const standIn = firstUnsafe + 2 * exact.size;
    exact.set(standIn, BigInt(token));
    return String(standIn);
  });
  return JSON.parse(swapped, (_, value) => exact.get(value) ?? value);
}

/** Writes one line, with every character that cannot be seen as an escape. */
export function stringify(value) {
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return `[${value.map(stringify).join(', ')}]`;
  if (value !== null && typeof value === 'object') {
    const members = Object.entries(value).filter(([, member]) => member !== undefined);
    return `{${members.map(([key, member]) => `${stringify(key)}: ${stringify(member)}`).join(', ')}}`;
  }
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/(?! )[\p{C}\p{Z}]/gu, (character) => character.split('').map(escape).join(''));
}
