// Shows Cedar, SQL, JSON and commands, and copies them.
import { announce, h } from './dom.js';
import { scroller } from './widgets.js';

const languages = {
  cedar: /("(?:[^"\\]|\\.)*")|\b(permit|forbid|when|unless|in|is|has|like|if|then|else|true|false)\b/g,
  sql: /('[^']*'|\?|\$\d+)|"[^"]*"|`[^`]*`|\b([A-Z]{2,})\b/g,
};

/** Without a language, nothing is coloured. */
export function codeBlock(label, text, language) {
  return scroller(label, h('pre', { class: language }, language ? highlight(text, languages[language]) : text));
}

function highlight(text, pattern) {
  const parts = [];
  let end = 0;
  for (const { 0: token, 1: literal, 2: keyword, index } of text.matchAll(pattern)) {
    if (!literal && !keyword) continue;
    parts.push(text.slice(end, index), h('span', { class: literal ? 'literal' : 'keyword' }, token));
    end = index + token.length;
  }
  return [...parts, text.slice(end)];
}

/** Starts a line at each AND and OR, indented by its depth. Only spaces change. */
export function layOutSQL(sql) {
  let depth = 0;
  return sql.replace(/'[^']*'|"[^"]*"|`[^`]*`|[()]| (?=(?:AND|OR) )/g, (token) => {
    if (token === '(') depth++;
    if (token === ')') depth--;
    return token === ' ' ? `\n${'  '.repeat(Math.min(depth, 16))}` : token;
  });
}

export function copyButton(label, text) {
  const button = h('button', { type: 'button', onclick: copy }, label);
  async function copy() {
    const outcome = (await writeClipboard(text)) ? 'Copied' : 'The browser refused';
    button.style.minWidth = `${button.offsetWidth}px`;
    announce((button.textContent = outcome));
    setTimeout(() => (button.textContent = label), 1500);
  }
  return button;
}

async function writeClipboard(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Over plain HTTP to another host there is no navigator.clipboard.
    const write = (event) => {
      event.clipboardData.setData('text/plain', text);
      event.preventDefault();
    };
    document.addEventListener('copy', write);
    const copied = document.execCommand('copy');
    document.removeEventListener('copy', write);
    return copied;
  }
}
