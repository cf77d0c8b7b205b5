import * as answers from "./answers.js";
import type { GatewayError } from "./errors.js";
import { Transport, type CallOptions, type Options } from "./transport.js";
import type { Decision, Filter, FilterQuery, Invalidation, ListQuery, Page, Request, Slice, SliceRequest, UID } from "./types.js";

/** The decision on one request of a batch, or its failure. */
export type BatchResult = (Decision & { error?: undefined }) | { allowed: false; error: GatewayError };

/** A client of one gateway. A call that gets no answer rejects with a ShingleError. */
export class Shingle {
  readonly #transport: Transport;

  constructor(url: string | URL, options: Options = {}) {
    this.#transport = new Transport(url, options);
  }

  /** Decides a request. A denial is an answer too, so test its `allowed`. */
  async authorize(request: Request, options?: CallOptions): Promise<Decision> {
    return answers.decision(await this.#transport.post("/v1/authorize", request, options));
  }

  /** Decides requests under one policy version. The results are in their order, and one that failed is not allowed. */
  async batch(requests: readonly Request[], options?: CallOptions): Promise<BatchResult[]> {
    const body = await this.#transport.post("/v1/authorize/batch", { requests }, options);
    return answers.results(body, requests.length).map((result) => {
      const error = answers.failure(result);
      return error ? { allowed: false, error } : answers.decision(result);
    });
  }

  /** Loads the entities that another authorizer needs for a request. */
  async slice(request: SliceRequest, options?: CallOptions): Promise<Slice> {
    return answers.slice(await this.#transport.post("/v1/slice", request, options));
  }

  /** Returns an SQL condition for the allowed rows. It holds the user's data of this moment, so ask anew for each query. */
  async filter(query: FilterQuery, options?: CallOptions): Promise<Filter> {
    return answers.filter(await this.#transport.post("/v1/filter", query, options));
  }

  /** Yields the pages of what is allowed, each asked for when it is needed. A page may be empty and not be the last. */
  async *pages(query: ListQuery, options?: CallOptions): AsyncGenerator<Page, void> {
    let cursor = query.cursor;
    do {
      const page = answers.page(await this.#transport.post("/v1/list", { ...query, cursor }, options));
      cursor = page.cursor;
      yield page;
    } while (cursor !== null);
  }

  /** Yields all that is allowed, through all the pages. */
  async *list(query: ListQuery, options?: CallOptions): AsyncGenerator<UID, void> {
    for await (const page of this.pages(query, options)) {
      yield* page.uids;
    }
  }

  /** Says that entities have changed. A request with `consistency: { at_least: token }` is sure to see the change. */
  async invalidate(changed: Invalidation, options?: CallOptions): Promise<string> {
    return answers.token(await this.#transport.post("/v1/invalidate", changed, options));
  }
}
