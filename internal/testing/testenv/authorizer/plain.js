// Rust Cedar's own JSON for a request and its answer.
const { Refusal, call, parse } = require("./cedar");

class Plain {
  constructor({ checkEntities, version }, policies, schema) {
    Object.assign(this, { version, policies, schema: checkEntities ? schema : undefined });
  }

  answer({ headers }, body) {
    if (this.version && headers["shingle-policy-version"] !== this.version) {
      throw new Refusal(409, `the policies here are version ${this.version}`);
    }
    return call("isAuthorized", { ...parse(body.toString()), policies: this.policies, schema: this.schema });
  }

  refusal({ status, message }) {
    return { status, body: { type: "failure", errors: [{ message }] } };
  }
}

module.exports = { Plain };
