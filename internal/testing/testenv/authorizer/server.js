// A stand-in for the upstream authorizers. It prints its URL, and runs until its standard input closes.
//
//   /v1/...       cedar-agent
//   /cedar        plain Cedar JSON
//   /             Amazon Verified Permissions
//   PUT /setup    replaces what all three hold; see AuthorizerSetup in ../authorizer.go
const http = require("node:http");
const { buffer } = require("node:stream/consumers");
const { Agent } = require("./agent");
const { PolicyStore } = require("./avp");
const { Refusal, policySet, schemaJSON } = require("./cedar");
const { Plain } = require("./plain");

let agent, plain, store;

function setUp(given) {
  const setup = { ...given, links: JSON.parse(given.links || "[]") };
  const schema = schemaJSON(setup.schema || "{}");
  const policies = policySet(setup.policies, setup.links);
  agent = new Agent(setup, policies);
  if (setup.checkEntities) agent.schema = schema;
  plain = new Plain(setup, policies, schema);
  store = new PolicyStore(setup, schema, store);
}

function answer(request, body) {
  if (request.url === "/setup") return { status: 204, body: setUp(JSON.parse(body)) };
  const service = request.url.startsWith("/v1/") ? agent : request.url === "/cedar" ? plain : store;
  try {
    const reply = service.answer(request, body);
    return { status: reply ? 200 : 204, body: reply };
  } catch (error) {
    if (error instanceof Refusal) return service.refusal(error);
    throw error;
  }
}

const server = http.createServer(async (request, response) => {
  try {
    const { status, body } = answer(request, await buffer(request));
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  } catch (error) {
    response.writeHead(500).end(error.stack);
  }
});

setUp({ policies: "" });
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
process.stdin.on("end", () => process.exit()).resume();
