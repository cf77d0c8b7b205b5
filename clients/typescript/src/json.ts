// JSON that keeps 64-bit integers. Before version 22, Node can neither write a bigint nor read one exactly. So such an
// integer passes through the built-in functions as a string, with a random prefix that the data cannot hold.

/** Writes a bigint as a number, and refuses what JSON.stringify would change silently. */
export function stringify(body: object): string {
  let prefix: string | undefined;
  const text = JSON.stringify(body, (key, value: unknown) => {
    if (typeof value === "bigint") {
      return `${(prefix ??= crypto.randomUUID())}${value}`;
    }
    if (typeof value === "number" && !Number.isSafeInteger(value)) {
      throw new TypeError(`${JSON.stringify(key)} is ${value}, which is not an exact integer; give one past 2^53 as a bigint, and a decimal as a string`);
    }
    if (value instanceof Map || value instanceof Set || value instanceof Promise || typeof value === "function") {
      throw new TypeError(`${JSON.stringify(key)} is a ${value.constructor.name}, which JSON cannot hold; give an array or a plain object`);
    }
    return value;
  });
  return prefix ? text.replace(new RegExp(`"${prefix}(-?\\d+)"`, "g"), "$1") : text;
}

const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const longInteger = /^-?\d{16,}$/;
const mayHoldLongInteger = /[:,[]\s*-?\d{16}/;

/** Reads an integer past 2^53 as a bigint. */
export function parse(text: string): unknown {
  if (!mayHoldLongInteger.test(text)) {
    return JSON.parse(text);
  }
  const prefix = crypto.randomUUID();
  const quoted = text.replace(stringOrNumber, (token) =>
    longInteger.test(token) && !Number.isSafeInteger(Number(token)) ? `"${prefix}${token}"` : token,
  );
  return JSON.parse(quoted, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(prefix) ? BigInt(value.slice(prefix.length)) : value,
  );
}
