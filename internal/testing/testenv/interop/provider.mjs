// An OIDC provider on loopback. Its arguments are a port and a JSON array of private keys, of which the first signs.
// The client "ann" gets access tokens in its own name, for the audience "shingle-test".
import Provider from 'oidc-provider';

const [port, keysJSON] = process.argv.slice(2);
const keys = JSON.parse(keysJSON);
const { alg } = keys[0];

new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys },
  clients: [{
    client_id: 'ann', client_secret: 'secret', grant_types: ['client_credentials'],
    redirect_uris: [], response_types: [], id_token_signed_response_alg: alg,
  }],
  extraTokenClaims: () => ({ groups: ['legal'] }),
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => 'urn:shingle-test',
      getResourceServerInfo: () => ({ scope: '', audience: 'shingle-test', accessTokenFormat: 'jwt', jwt: { sign: { alg } } }),
    },
  },
}).listen(Number(port), '127.0.0.1');
