// Calls the gateway that served this page. The token goes into one header, and nowhere else.
import { parse, stringify } from './json.js';
import { setting } from './storage.js';

const token = setting('sessionStorage', 'shingle.token');

export const hasToken = () => token.get() !== '';
export const forgetToken = () => token.set('');
export const urlOf = (route) => new URL(`..${route}`, import.meta.url).href;

export class Failure extends Error {
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

export const get = (route, signal) => call(route, { signal }, token.get());
export const post = (route, body, signal) => call(route, { method: 'POST', body: stringify(body), signal }, token.get());

/** Keeps a token only if it opens the route, so that a slip does not cost the user one that works. */
export async function offerToken(candidate, route) {
  try {
    await call(route, {}, candidate);
  } catch (error) {
    if (error.needsToken || !error.status) throw error;
  }
  token.set(candidate);
}

async function call(route, options, bearer) {
  const headers = options.body ? { 'Content-Type': 'application/json' } : {};
  // A header is bytes, which fetch takes as one character each.
  if (bearer) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(bearer))}`;
  let response, text;
  try {
    response = await fetch(urlOf(route), { ...options, headers, redirect: 'error' });
    text = await response.text();
  } catch {
    throw new Failure(0, 'unreachable', 'The gateway does not answer. Is it still running?');
  }
  let answer;
  try {
    answer = parse(text);
  } catch {
    throw new Failure(response.status, 'not_json', `Something other than the gateway answered ${route}.`);
  }
  if (response.ok) return answer;
  throw Object.assign(new Failure(response.status, answer?.error?.code ?? '', answer?.error?.message ?? text), { route });
}
