// Writes a decided request as a file for `shingle test`.
import { uidText } from './cedar.js';
import { stringify } from './json.js';

export const entitiesJSON = (entities, indent = '') => `[${entities.map((entity) => `\n${indent}  ${stringify(entity)}`).join(',')}\n${indent}]`;

/** The slice's context is used, since it has every value in the form that needs no schema. */
export function testCase(body, answer, slice) {
  const [principal, action, resource] = [body.principal, body.action, body.resource].map(uidText);
  const name = `${body.principal.id} ${answer.decision === 'allow' ? 'may' : 'may not'} ${body.action.id} ${body.resource.id}`;
  const members = [
    ['name', stringify(name)],
    ['request', stringify({ principal, action, resource, context: slice.context })],
    ['entities', entitiesJSON(slice.entities, '    ')],
    ['decision', stringify(answer.decision)],
    ['reason', stringify(answer.reasons)],
    ['num_errors', answer.errors.length],
  ];
  return `[\n  {\n${members.map(([key, json]) => `    "${key}": ${json}`).join(',\n')}\n  }\n]\n`;
}
