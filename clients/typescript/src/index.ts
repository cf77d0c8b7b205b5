export { Shingle, type BatchResult } from "./client.js";
export { condition, knexCondition } from "./condition.js";
export { BadAnswerError, ConnectionError, GatewayError, ShingleError, TimeoutError, type ErrorCode } from "./errors.js";
export type { CallOptions, Options } from "./transport.js";
export type * from "./types.js";
