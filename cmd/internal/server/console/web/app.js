// Shows the view that the address names.
import { readAddress } from './address.js';
import { forgetToken, hasToken } from './api.js';
import { h } from './dom.js';
import { failureView } from './failure.js';
import { impactView } from './impact.js';
import { manifestView } from './manifest.js';
import { statusView } from './status.js';
import { bindTheme } from './theme.js';
import { tryView } from './try.js';

const views = new Map([['try', tryView], ['manifest', manifestView], ['impact', impactView], ['status', statusView]]);
const main = document.querySelector('main');
const links = [...document.querySelectorAll('nav a')];
const forget = document.getElementById('forget');
let visit = new AbortController();

/** A view gets its parameters, a signal that fires when the user leaves it, and a way to start over. */
async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const { view, params } = readAddress();
  const link = links.find((a) => a.dataset.view === view) ?? links[0];
  for (const a of links) a.ariaCurrent = a === link ? 'page' : null;
  document.title = `${link.textContent} · Shingle`;
  forget.hidden = !hasToken();
  main.ariaBusy = 'true';
  const content = await views.get(link.dataset.view)({ params, signal, reopen }).catch((error) => failureView(error, reopen));
  if (signal.aborted) return;
  main.replaceChildren(h('h1', { class: 'unseen' }, link.textContent), content);
  main.ariaBusy = null;
  main.querySelector('.token input')?.focus();
}

function reopen() {
  main.focus({ preventScroll: true });
  return show();
}

bindTheme(document.getElementById('theme'));
forget.addEventListener('click', () => {
  forgetToken();
  reopen();
});
addEventListener('hashchange', reopen);
show();
