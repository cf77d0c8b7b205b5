// Lets the user overrule the system's choice of light or dark.
import { setting } from './storage.js';

export function bindTheme(select) {
  const theme = setting('localStorage', 'shingle.theme');
  const apply = () => (document.documentElement.style.colorScheme = theme.get());
  select.value = theme.get();
  select.addEventListener('change', () => {
    theme.set(select.value);
    apply();
  });
  apply();
}
