// Keeps each view's state in the address, as #view?key=value. Browsers send that part to no server.

export function readAddress() {
  const [, view, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash);
  return { view, params: new URLSearchParams(query) };
}

export const addressOf = (view, params) => `#${view}?${new URLSearchParams(params)}`;

/** Records a view's state, also in its link at the top. With `step`, Back returns to the state before. */
export function saveAddress(view, params, { step = false } = {}) {
  const address = addressOf(view, params);
  document.querySelector(`nav a[data-view="${view}"]`).href = address;
  if (address !== location.hash) history[step ? 'pushState' : 'replaceState'](null, '', address);
}
