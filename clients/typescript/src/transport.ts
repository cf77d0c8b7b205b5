import { failure } from "./answers.js";
import { BadAnswerError, ConnectionError, ShingleError, TimeoutError } from "./errors.js";
import { parse, stringify } from "./json.js";

export interface CallOptions {
  /** The time for the whole call, with its retries. The default is 10,000. */
  timeoutMs?: number;
  /** Ends the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface Options extends Pick<CallOptions, "timeoutMs"> {
  /** The application's own bearer token. `invalidate` needs an administrator's. */
  token?: string;
  /** How often a call is repeated after a `Retry-After` or a broken connection. The default is 2. */
  retries?: number;
  /** Replaces the global fetch, as for mutual TLS or tracing. */
  fetch?: typeof fetch;
}

const reconnectSeconds = 0.05;
const longestTimerMs = 2 ** 31 - 1;

/** Posts JSON to a gateway, within a timeout and with retries. Every call of the API is safe to repeat. */
export class Transport {
  readonly #url: string;
  readonly #options: Options;
  readonly #headers: Record<string, string> = { "Content-Type": "application/json" };

  constructor(url: string | URL, options: Options) {
    if (!/^https?:\/\/[^/?#@]+(\/[^?#]*)?$/i.test(String(url))) {
      throw new TypeError("the gateway's URL must look like http://127.0.0.1:8480, with no user, query or fragment");
    }
    if (options.token !== undefined) {
      // fetch would put a bad header's value into its error.
      if (!/^[ -~]+$/.test(options.token)) {
        throw new TypeError("the token is empty, or holds a line break or a character that is not ASCII");
      }
      this.#headers.Authorization = `Bearer ${options.token}`;
    }
    this.#url = new URL(url).href.replace(/\/+$/, "");
    this.#options = { ...options };
  }

  async post(path: string, request: object, { signal, timeoutMs = this.#options.timeoutMs ?? 10_000 }: CallOptions = {}): Promise<unknown> {
    if (!(timeoutMs > 0 && timeoutMs <= longestTimerMs)) {
      throw new TypeError(`timeoutMs is ${timeoutMs}, and must be from 1 to ${longestTimerMs}`);
    }
    signal?.throwIfAborted();
    const url = this.#url + path;
    const body = stringify(request);
    const deadline = performance.now() + timeoutMs;
    const call = new AbortController();
    const timer = setTimeout(() => call.abort(new TimeoutError(`${url} did not answer within ${timeoutMs} ms`)), timeoutMs);
    const abort = (): void => call.abort(signal?.reason);
    signal?.addEventListener("abort", abort);
    try {
      for (let retries = this.#options.retries ?? 2; ; retries--) {
        try {
          return await this.#attempt(url, body, call.signal);
        } catch (error) {
          const waitMs = retryDelayMs(error);
          if (!(retries > 0) || waitMs === undefined || performance.now() + waitMs >= deadline) {
            throw error;
          }
          await sleep(waitMs, call.signal);
        }
      }
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }

  async #attempt(url: string, body: string, signal: AbortSignal): Promise<unknown> {
    let response: Response, text: string;
    try {
      signal.throwIfAborted();
      // A redirect is not followed, since the body may hold a user's token.
      response = await (this.#options.fetch ?? fetch)(url, { method: "POST", headers: this.#headers, body, signal, redirect: "manual" });
      text = await response.text();
    } catch (cause) {
      signal.throwIfAborted();
      throw new ConnectionError(`${url} could not be reached: ${String((cause instanceof Error && cause.cause) || cause)}`, { cause });
    }
    const answer = parseOrUndefined(text);
    const failed = failure(answer);
    if (response.status === 200 && answer !== undefined && !failed) {
      return answer;
    }
    const error: ShingleError = failed ?? new BadAnswerError(`${url} answered with status ${response.status} and a body that is not Shingle's`);
    error.status = response.status;
    error.retryAfter = retryAfterSeconds(response.headers.get("Retry-After"));
    throw error;
  }
}

function parseOrUndefined(text: string): unknown {
  try {
    return parse(text);
  } catch {
    return undefined;
  }
}

/** Reads a Retry-After header, which holds seconds or a date. */
function retryAfterSeconds(header: string | null): number | undefined {
  if (header !== null && /^\d+$/.test(header)) {
    return Number(header);
  }
  const date = header?.endsWith("GMT") ? Date.parse(header) : NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, (date - Date.now()) / 1000);
}

/** Returns the wait before another attempt, if one may help. Its random part spreads out clients that were refused together. */
function retryDelayMs(error: unknown): number | undefined {
  const busy = error instanceof ShingleError && (error.status === 503 || error.status === 429);
  const seconds = busy ? error.retryAfter : error instanceof ConnectionError ? reconnectSeconds : undefined;
  return seconds === undefined ? undefined : seconds * 1000 * (1 + Math.random() / 4);
}

/** Waits until the time has passed or the signal is aborted. */
function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", wake);
  });
}
