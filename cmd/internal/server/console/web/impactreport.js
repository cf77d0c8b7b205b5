// The report of a comparison, and each of its examples decided both ways.
import { addressOf } from './address.js';
import { post } from './api.js';
import { uidText } from './cedar.js';
import { policyErrors } from './decision.js';
import { fill, h, newID } from './dom.js';
import { failureView } from './failure.js';
import { example as sampleOf } from './fields.js';
import { number } from './format.js';
import { sliceGraph } from './graph.js';
import { stringify } from './json.js';
import { requestParams } from './paths.js';
import { shortIDs } from './shortids.js';
import { badge, card, focusOn, note, notice, paged, policyLabel, scroller, tableHead, uidLabel } from './widgets.js';

const policyList = (ids) => h('span', { class: 'chips' }, paged(ids, 4, policyLabel, (button) => button));
const table = (label, names, rows) => scroller(label, h('table', { class: 'changes' }, tableHead(...names), h('tbody', {}, rows)));

export function impactReport({ question, report, manifest, signal, reopen }) {
  const { gained, lost, actions, complete, without_row: withoutRow, not_examined: gaps } = report;
  const changes = gained.count + lost.count > 0;
  const counts = `${number(gained.count)} gained, ${number(lost.count)} lost`;
  const summary = complete ? (changes ? counts : 'No decision changes') : changes ? `Incomplete: at least ${counts}` : 'Incomplete: decisions may change';
  const explained = h('div', { class: 'stack' });
  let asked;

  async function explain(example) {
    asked = example;
    const request = { principal: example.principal, action: example.action, resource: example.resource, context: contextFor(example.action, question, manifest) };
    const content = await post('/v1/impact/explain', { policies: question.policies, request }, signal)
      .then((answer) => bothWays(request, answer, manifest), (error) => failureView(error, reopen));
    if (asked === example) focusOn(fill(explained, content).firstElementChild);
  }

  const id = newID();
  return {
    summary,
    content: [
      h('section', { class: `verdict ${complete && !changes ? 'good' : 'warn'}`, 'aria-labelledby': id }, h('div', { class: 'verdict-head' }, h('h2', { id }, summary))),
      !complete && notice('warn', 'Not examined', h('ul', {}, paged(gaps, 5, (gap) => h('li', {}, gap.actions.map((action) => [uidLabel(action), ' ']), gap.cause)))),
      changes && card('By action', null, table('Table of actions', ['Action', 'Gained', 'Lost', 'Policies'], actions.map((each) => h('tr', {},
        h('td', {}, uidLabel(each.action)), h('td', {}, number(each.gained)), h('td', {}, number(each.lost)), h('td', {}, policyList(each.policies)))))),
      examples('Gained', gained, explain),
      examples('Lost', lost, explain),
      examples('Gained by ids that have no row', withoutRow.gained, explain),
      examples('Lost by ids that have no row', withoutRow.lost, explain),
      explained,
    ],
  };
}

function examples(title, { count, examples: shown }, explain) {
  const short = shortIDs(shown.flatMap(({ principal, resource }) => [principal, resource]));
  const row = (example) => h('tr', {},
    [example.principal, example.action, example.resource].map((uid) => h('td', {}, uidLabel(uid, short(uid)))),
    h('td', {}, policyList(example.policies)),
    h('td', {}, h('button', { type: 'button', class: 'more', onclick: () => explain(example) }, 'Explain')));
  return count > 0 && card(title, count > shown.length ? `${number(shown.length)} of ${number(count)}` : null,
    table(`Examples: ${title}`, ['Principal', 'Action', 'Resource', 'Policies', h('span', { class: 'unseen' }, 'Explanation')], shown.map(row)));
}

/** An example changes whatever the context that was not given is, so any value will do for that. */
function contextFor(action, question, { types }) {
  const given = new Map(Object.entries(question.context ?? {}));
  return Object.fromEntries([...types.context(action).attributes].map(([name, { type, required }]) => [name, given.get(name) ?? (required ? sampleOf(types, type) : undefined)]));
}

function bothWays(request, { before, after }, manifest) {
  const { principal, action, resource, context } = request;
  const type = manifest.requests.find((other) => uidText(other.action) === uidText(action) && other.principal === principal.type && other.resource === resource.type);
  const link = type && h('a', { href: addressOf('try', [...requestParams(manifest, type), ['principal', principal.id], ['resource', resource.id]]) }, 'Open in Try a request');
  const hasContext = Object.values(context).some((value) => value !== undefined);
  return card('Explained', !hasContext && link,
    h('p', { class: 'chips' }, [principal, action, resource].map((uid) => [uidLabel(uid), ' ']), hasContext && h('code', {}, stringify(context))),
    oneWay('In force', request, before),
    oneWay('With the change', request, after));
}

function oneWay(title, request, { result, slice }) {
  const allowed = result.decision === 'allow';
  const missing = new Set(result.explain.rounds.flatMap((round) => round.loads).filter((load) => !load.exists).map((load) => uidText(load.uid)));
  return h('div', { class: 'stack way' },
    h('div', { class: 'chips' }, h('h3', {}, title), badge(allowed ? 'Allow' : 'Deny', allowed ? 'good' : 'bad'),
      result.reasons.length === 0 ? 'No policy permits it.' : [allowed ? 'Permitted by' : 'Forbidden by', policyList(result.reasons)]),
    policyErrors(result),
    slice ? sliceGraph(slice, request, missing) : note('There is no slice, since a forbid cannot be checked.'));
}
