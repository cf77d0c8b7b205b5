// The answer to a request in which everything is known.
import { addressOf } from './address.js';
import { post } from './api.js';
import { uidText } from './cedar.js';
import { codeBlock, copyButton } from './code.js';
import { curlCommand } from './curl.js';
import { h } from './dom.js';
import { failureNotice } from './failure.js';
import { remember } from './fields.js';
import { count } from './format.js';
import { sliceGraph } from './graph.js';
import { everyPath, pathsFor, pathsOf, requestParams } from './paths.js';
import { entitiesJSON, testCase } from './testcase.js';
import { verdict } from './verdict.js';
import { waterfall, warnings } from './waterfall.js';
import { card, disclosure, notice, paged, policyLabel } from './widgets.js';

const mostReads = 4;

export async function decisionView({ request, body, signal, manifestAt }) {
  // The decision goes first, so that its rounds show the caches as they were.
  const answer = await post('/v1/authorize', { ...body, explain: true }, signal);
  const [slice, manifest] = await Promise.all([
    post('/v1/slice', { ...body, version: answer.version, explain: true }, signal).catch((error) => error),
    manifestAt(answer.version),
  ]);
  const loads = answer.explain.rounds.flatMap((round) => round.loads);
  remember(loads.filter((load) => load.exists).map((load) => load.uid));
  const allowed = answer.decision === 'allow';
  const title = allowed ? 'Allow' : 'Deny';
  const cause = answer.reasons.length === 0 ? 'No policy permits it.' : allowed ? 'Permitted by' : 'Forbidden by';
  const missing = new Set(loads.filter((load) => !load.exists).map((load) => uidText(load.uid)));
  const command = curlCommand('/v1/authorize', body);
  return {
    summary: `${title}. ${cause} ${answer.reasons.slice(0, 3).join(', ')}`,
    content: [
      verdict({ tone: allowed ? 'good' : 'bad', title, body, version: answer.version, command },
        h('p', {}, cause), answer.reasons.length > 0 && reasons(manifest, request, answer.reasons)),
      policyErrors(answer),
      warnings(answer.explain),
      slice instanceof Error ? card('Slice', null, failureNotice(slice)) : sliceCard(slice, body, answer, missing),
      waterfall(answer.explain),
      card('As curl', null, codeBlock('The command', command)),
    ],
  };
}

/** Each determining policy, with what the manifest says that it reads. A link has no paths of its own there. */
function reasons(manifest, request, ids) {
  const same = (other) => uidText(other.action) === uidText(request.action) && other.principal === request.principal && other.resource === request.resource;
  const current = manifest.requests.find(same);
  const roots = current ? pathsOf(manifest, current) : [];
  return h('ul', { class: 'reasons' }, paged(ids, 5, (id) => {
    const reads = readsOf(pathsFor(id, roots));
    if (reads.length === 0) return h('li', {}, policyLabel(id));
    return h('li', {},
      h('a', { href: addressOf('manifest', [...requestParams(manifest, current), ['policy', id]]) }, policyLabel(id)),
      h('span', { class: 'reads' }, ' which reads ',
        reads.slice(0, mostReads).map((text, i) => [i > 0 && ', ', h('code', {}, text)]),
        reads.length > mostReads && ` and ${reads.length - mostReads} more`));
  }));
}

/** A path that another is probed with, as in `principal in resource.desk`, is not named again. */
function readsOf(roots) {
  const uses = everyPath(roots).flatMap(({ path, uses }) => uses.map((use) => ({ ...use, path })));
  const operands = new Set(uses.map(({ operand }) => operand));
  return [...new Set(uses.map(({ path, text, operand }) => (operand ? `${path} ${text}` : path)))].filter((text) => !operands.has(text));
}

/** Under forbid_errors: deny, a forbid that fails is among the reasons, and so was not skipped. */
export function policyErrors({ errors, reasons }) {
  const policies = count(errors.length, 'policy', 'policies');
  const denies = errors.some(({ policy }) => reasons.includes(policy));
  return errors.length > 0 && notice('warn', denies ? `${policies} could not be checked` : `Cedar skipped ${policies} that failed`,
    h('ul', {}, paged(errors, 5, ({ policy, message }) => h('li', {}, policyLabel(policy), ' ', message))));
}

function sliceCard(slice, body, answer, missing) {
  const json = () => entitiesJSON(slice.entities);
  const size = `${count(slice.entities.length, 'entity', 'entities')}, cut to what the policies read`;
  return card('Slice', [size, copyButton('Copy as test case', testCase(body, answer, slice))],
    sliceGraph(slice, body, missing),
    disclosure('As JSON', () => h('div', { class: 'stack' }, codeBlock('The slice as JSON', json()), h('div', {}, copyButton('Copy JSON', json())))));
}
