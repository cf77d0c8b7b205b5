// The answer to a request with a side left open: the list, the residual policies and the SQL.
import { addressOf } from './address.js';
import { post } from './api.js';
import { valueText } from './cedar.js';
import { codeBlock, copyButton, layOutSQL } from './code.js';
import { curlCommand } from './curl.js';
import { announce, fill, h } from './dom.js';
import { failureNotice } from './failure.js';
import { remember } from './fields.js';
import { count, number } from './format.js';
import { verdict } from './verdict.js';
import { waterfall, warnings } from './waterfall.js';
import { badge, card, focusOn, note, paged, policyLabel, uidLabel } from './widgets.js';

const pageLimit = 50;

export async function listingView({ body, params, open, signal }) {
  const ask = (route, extra) => post(route, { ...body, ...extra }, signal).catch((error) => error);
  const listable = open.length === 1;
  // The list goes first, so that its rounds show the caches as they were. The rest is held to its policy version.
  const page = listable ? await ask('/v1/list', { limit: pageLimit, explain: true }) : undefined;
  const partial = await post('/v1/partial', { ...body, version: page?.version, explain: true }, signal);
  const { version } = partial;
  const filter = listable && await ask('/v1/filter', { version });
  const nextPage = (cursor) => ask('/v1/list', { version, limit: pageLimit, cursor });
  const explain = page?.explain ?? partial.explain;
  const [tone, title, explanation] = {
    allow: ['good', 'Always allow', `No ${open.join(' or ')} changes that.`],
    deny: ['bad', 'Always deny', `No ${open.join(' or ')} changes that.`],
  }[partial.decision] ?? ['open', 'It depends', `The ${open.join(' and the ')} will settle it, by ${count(partial.residuals.length, 'residual policy', 'residual policies')}.`];
  const command = curlCommand(listable && !(page instanceof Error) ? '/v1/list' : '/v1/partial', body);
  const curl = (route) => copyButton(`Copy ${route.slice(4)} as curl`, curlCommand(route, body));
  return {
    summary: `${title}. ${explanation}`,
    content: [
      verdict({ tone, title, body, version, command }, h('p', {}, explanation)),
      warnings(explain),
      listable && card(`Allowed ${open[0]}s`, null, page instanceof Error ? refusal(page) : pages(page, nextPage, (uid) => decideAddress(params, open[0], uid))),
      card('Residual policies', curl('/v1/partial'), residuals(partial.residuals)),
      listable && (filter instanceof Error ? card('SQL filter', null, refusal(filter)) : sqlCard(filter, curl('/v1/filter'))),
      explain.rounds.length > 0 && waterfall(explain),
      card('As curl', null, codeBlock('The command', command)),
    ],
  };
}

// Data outside SQL has no filter, and some sources cannot list. Neither is a fault.
const refusal = (error) => (error.status === 422 ? note('Not available: ', error.message) : failureNotice(error));

function decideAddress(params, side, uid) {
  const known = new URLSearchParams(params);
  known.delete('open');
  known.set(side, uid.id);
  return addressOf('try', known);
}

function pages(first, nextPage, addressFor) {
  const list = h('ul', { class: 'allowed' });
  const total = note();
  const problem = h('div', {});
  const more = h('button', { type: 'button', class: 'more', onclick: loadMore }, 'Load more');
  let cursor;
  let loading = false;

  function add(page) {
    remember(page.uids);
    const items = page.uids.map((uid) => h('li', {}, h('a', { href: addressFor(uid) }, uidLabel(uid))));
    list.append(...items);
    cursor = page.cursor;
    more.hidden = cursor === null;
    const found = list.children.length;
    const extent = more.hidden ? 'in all' : 'so far';
    total.textContent = found > 0 ? `${number(found)} ${extent}. Choose one to see why.` : more.hidden ? 'None.' : 'None so far.';
    return items;
  }

  async function loadMore() {
    if (loading) return;
    loading = true;
    const page = await nextPage(cursor);
    loading = false;
    fill(problem, page instanceof Error && failureNotice(page));
    if (page instanceof Error) return;
    const [item] = add(page);
    announce(total.textContent);
    if (item) item.firstChild.focus();
    else if (more.hidden) focusOn(total);
  }

  add(first);
  return [total, list, problem, more];
}

function residuals(policies) {
  if (policies.length === 0) return note('None is left: no policy can apply.');
  return h('ul', { class: 'residuals' }, paged(policies, 10, ({ id, effect, cedar }) => h('li', {},
    h('div', { class: 'chips' }, badge(effect, effect === 'permit' ? 'good' : 'bad'), policyLabel(id)),
    codeBlock(`Residual of ${id}`, cedar, 'cedar'))));
}

function sqlCard({ kind, table, sql, args }, curl) {
  const meaning = { all: 'It holds for every row.', none: 'It holds for no row.' }[kind] ?? 'Add it to the WHERE of your own query.';
  const parameter = ([index, value]) => h('li', {}, h('small', {}, index + 1), h('code', {}, valueText(value)));
  return card('SQL filter', [copyButton('Copy SQL', sql), curl],
    note('A condition on the table ', h('code', {}, table), `. ${meaning}`),
    codeBlock('The condition', layOutSQL(sql), 'sql'),
    args.length > 0 && h('div', { class: 'chips parameters' }, h('span', {}, 'Parameters'), h('ol', { class: 'chips' }, paged([...args.entries()], 20, parameter))));
}
