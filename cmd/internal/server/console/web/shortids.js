// Shortens long ids, but never so far that two entities of one answer look alike.
import { uidText } from './cedar.js';

const generated = /[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-z]{20,}/gi;
const longestID = 40;
const abridge = (text, short) => text.replace(generated, (run) => (/\d|-/.test(run) ? short(run) : run));

/** Cuts each uuid or hash in a text to its first characters, which usually tell it apart. */
export const keepStarts = (text) => abridge(text, (run) => `${run.slice(0, 8)}…`);

// Ids that count up, or start with a time, differ only at the end.
const keepEnds = (text) => abridge(text, (run) => `${run.slice(0, 4)}…${run.slice(-6)}`);
const forms = [keepStarts, keepEnds].map((form) => (id) => cutMiddle(form(id)));

function cutMiddle(id) {
  const characters = [...id];
  return characters.length > longestID ? `${characters.slice(0, 20).join('')}…${characters.slice(-12).join('')}` : id;
}

/** Returns a function that gives the id to show for each of the uids. */
export function shortIDs(uids) {
  const shown = new Map();
  const taken = new Set(uids.map(uidText));
  let left = [...new Map(uids.map((uid) => [uidText(uid), uid])).values()];
  for (const form of forms) {
    const alike = Map.groupBy(left, ({ type, id }) => uidText({ type, id: form(id) }));
    for (const [text, [uid, ...others]] of alike) {
      if (others.length > 0 || taken.has(text)) continue;
      taken.add(text);
      shown.set(uidText(uid), form(uid.id));
    }
    left = left.filter((uid) => !shown.has(uidText(uid)));
  }
  return (uid) => shown.get(uidText(uid)) ?? uid.id;
}
