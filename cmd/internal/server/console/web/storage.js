// Settings that outlive a reload, where the browser allows storage.

/** `area` is "sessionStorage", for one tab, or "localStorage". The empty value is not kept. */
export function setting(area, key) {
  const attempt = (use) => {
    try {
      return use(window[area]);
    } catch {
      return null;
    }
  };
  let value = attempt((storage) => storage.getItem(key)) ?? '';
  return {
    get: () => value,
    set(next) {
      value = next;
      attempt((storage) => (next ? storage.setItem(key, next) : storage.removeItem(key)));
    },
  };
}
