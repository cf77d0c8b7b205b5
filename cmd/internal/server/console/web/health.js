// Says what is wrong with a gateway and its fleet, and what that means for requests.
import { count } from './format.js';

/** Returns [tone, title, consequence] for each trouble, the worst first. */
export function troubles(status, gateways) {
  const others = gateways.filter(({ id }) => id !== status.id);
  const ailing = others.filter(({ ready, degraded }) => !ready || degraded);
  const versions = new Set(gateways.map(({ version }) => version).filter(Boolean));
  return [
    !status.ready && ['bad', 'Not ready', 'This gateway answers no request until it has read the policies from NATS.'],
    status.nats === 'down' && ['bad', 'NATS is unreachable', 'Policy changes and invalidations do not reach this gateway.'],
    status.degraded && ['warn', 'Degraded', 'This gateway may have missed events, so it reads past its caches. Its sources carry the whole load.'],
    status.cache.redis === 'bypassed' && ['warn', 'Redis is bypassed', 'What is not in memory comes from the sources, until Redis answers again.'],
    ailing.length > 0 && ['warn', `${count(ailing.length, 'other gateway is', 'other gateways are')} degraded or starting`, ailing.map(({ name }) => name).join(', ')],
    versions.size > 1 && ['warn', `The gateways serve ${versions.size} policy versions`, 'That is usual for a moment after a change. If it lasts, look for a refusal.'],
  ].filter(Boolean);
}

/** Returns [text, tone], in the words of `shingle status`. */
export function stateOf({ ready, degraded }) {
  if (!ready) return ['starting', 'bad'];
  return degraded ? ['degraded', 'warn'] : ['current', 'good'];
}
