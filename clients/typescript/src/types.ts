// The JSON of the HTTP API, under its own key names. A test compares these types with the OpenAPI document.

export interface UID {
  type: string;
  id: string;
}

/** A uid as an object, or as Cedar text such as `User::"alice"`. Build it as an object if the id comes from a user. */
export type GivenUID = string | UID | { __entity: UID };

/** A uid, or only a type for the entity that is unknown. */
export type OpenUID = GivenUID | { type: string };

/** A value in Cedar's JSON. An integer past 2^53 is a bigint, in requests and in answers. */
export type Value = boolean | number | bigint | string | UID | readonly Value[] | Attributes;

export interface Attributes {
  [name: string]: Value | undefined;
}

export interface Entity {
  uid: GivenUID;
  attrs?: Attributes;
  parents?: readonly GivenUID[];
  tags?: Attributes;
}

interface Common {
  /** The user's JWT, in place of `principal`. */
  principal_token?: string;
  context?: Attributes;
  /** Entities that replace the source's, for this request only. */
  entities?: readonly Entity[];
  /** `at_least` takes the token that `invalidate` returned. */
  consistency?: "cached" | "fresh" | { at_least: string };
  /** The policy version that the caller expects. */
  version?: string;
  explain?: boolean;
}

export interface Request extends Common {
  principal?: GivenUID;
  action: GivenUID;
  resource: GivenUID;
}

export interface SliceRequest extends Request {
  shape?: "minimal" | "conforming";
}

export interface FilterQuery extends Common {
  principal?: OpenUID;
  action: GivenUID;
  resource?: OpenUID;
  /** What your statement calls the table; by default its name. */
  alias?: string;
  /** The number of the first placeholder in `sql`. The conditions for ORMs do not need it. */
  first_placeholder?: number;
}

export interface ListQuery extends Common {
  principal?: OpenUID;
  action?: GivenUID;
  resource?: OpenUID;
  /** The size of a page. */
  limit?: number;
  cursor?: string | null;
}

/** The entities that have changed. */
export interface Invalidation {
  uids?: readonly GivenUID[];
  types?: readonly string[];
  all?: boolean;
}

/** How an answer was found. The manual's page on the HTTP API describes it. */
export interface Explanation {
  rounds: Record<string, unknown>[];
  warnings: string[];
  [key: string]: unknown;
}

interface Answer {
  /** The policy version that answered. */
  version: string;
  explain?: Explanation;
}

export interface Decision extends Answer {
  /** Whether `decision` is "allow". */
  allowed: boolean;
  decision: "allow" | "deny";
  /** The ids of the determining policies. */
  reasons: string[];
  /** The policies that could not be checked. */
  errors: { policy: string; message: string }[];
}

export interface Slice extends Answer {
  entities: Entity[];
  context: Attributes;
}

/** An SQL condition that is true of the allowed rows. Give it to `condition` or `knexCondition`. */
export interface Filter extends Answer {
  kind: "all" | "none" | "where";
  table: string;
  sql: string;
  args: (string | number | bigint)[];
  /** The same condition, with one of the `values` between each two pieces. */
  pieces: string[];
  values: string[];
}

export interface Page extends Answer {
  uids: UID[];
  /** It is null on the last page. */
  cursor: string | null;
}
