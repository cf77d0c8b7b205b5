// Writes a call as a command for a POSIX shell.
import { hasToken, urlOf } from './api.js';
import { stringify } from './json.js';

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** The token is left to a variable, so that the command can be shared. */
export function curlCommand(route, body) {
  return [
    `curl -sS ${quote(urlOf(route))}`,
    ...(hasToken() ? ['-H "Authorization: Bearer $SHINGLE_TOKEN"'] : []),
    "-H 'Content-Type: application/json'",
    `-d ${quote(stringify(body))}`,
  ].join(' \\\n  ');
}
