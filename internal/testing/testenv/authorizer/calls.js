// Runs the function that the argument names on each line of standard input, and prints one line of JSON for each.
const { readFileSync } = require("node:fs");
const { call, parse, policySet } = require("./cedar");

// validate takes the text of a schema, of policies and of a links file, each in any form that Shingle reads.
function validate(line) {
  const { schema, policies, links } = parse(line);
  const isJSON = (text) => /^\s*[{[]/.test(text);
  let set = { staticPolicies: policies };
  if (isJSON(policies)) {
    const given = parse(policies);
    set = "effect" in given ? { staticPolicies: [given] } : given;
  } else if (links || /\?(principal|resource)/.test(policies)) {
    set = policySet(policies, parse(links || "[]"));
  }
  const { validationErrors } = call("validate", { schema: isJSON(schema) ? parse(schema) : schema, policies: set });
  if (validationErrors.length) throw new Error(validationErrors[0].error.message);
  return {};
}

// cedar-wasm passes its input to Rust through JSON.stringify. Replacing that gives Rust the very bytes that Shingle wrote.
function authorize(line) {
  const { stringify } = JSON;
  JSON.stringify = () => line;
  try {
    return call("isAuthorized", {}).response;
  } finally {
    JSON.stringify = stringify;
  }
}

const run = { validate, authorize }[process.argv[2]];
for (const line of readFileSync(0, "utf8").split("\n").filter(Boolean)) {
  try {
    console.log(JSON.stringify(run(line)));
  } catch (error) {
    console.log(JSON.stringify({ refusal: error.message }));
  }
}
