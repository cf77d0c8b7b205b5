/** The codes of the gateway's failures. A later gateway may have more. */
export type ErrorCode =
  | "bad_request" | "unauthorized" | "bad_principal_token" | "forbidden" | "not_found" | "method_not_allowed"
  | "client_timeout" | "version_mismatch" | "over_limit" | "unanswerable" | "internal" | "source_failed" | "bad_data"
  | "authorizer_failed" | "authorizer_drift" | "issuer_failed" | "overloaded" | "not_ready" | "events_failed" | "timeout"
  | (string & {});

/** A call got no answer to its question. Treat it as a denial. */
export class ShingleError extends Error {
  override name = "ShingleError";
  /** The HTTP status. There is none if no answer came, or for one request of a batch. */
  status?: number;
  /** The seconds that the answer's `Retry-After` asked to wait. */
  retryAfter?: number;
}

/** The gateway answered with a failure. */
export class GatewayError extends ShingleError {
  override name = "GatewayError";

  constructor(readonly code: ErrorCode, message: string) {
    super(`${code}: ${message}`);
  }
}

/** The client's own timeout ran out. */
export class TimeoutError extends ShingleError {
  override name = "TimeoutError";
}

/** The gateway could not be reached, or the connection broke. */
export class ConnectionError extends ShingleError {
  override name = "ConnectionError";
}

/** The answer is not one of Shingle's, as when a proxy sends its own page. */
export class BadAnswerError extends ShingleError {
  override name = "BadAnswerError";
}
