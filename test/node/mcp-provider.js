// An OpenID provider on 127.0.0.1:$PORT, at which any client may register and
// anyone may sign in with any password. Access tokens for $RESOURCE are opaque,
// and those for $JWT_RESOURCE are JWTs. Only the client "gateway" may introspect.
import { randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair } from 'jose';
import Provider, { errors } from 'oidc-provider';

const { PORT, GATEWAY_SECRET, RESOURCE, JWT_RESOURCE } = process.env;
const { privateKey } = await generateKeyPair('RS256', { extractable: true });

new Provider(`http://127.0.0.1:${PORT}`, {
  jwks: { keys: [{ ...(await exportJWK(privateKey)), kid: randomUUID() }] },
  cookies: { keys: [randomUUID()] },
  clients: [{ client_id: 'gateway', client_secret: GATEWAY_SECRET, grant_types: [], redirect_uris: [], response_types: [] }],
  // A client may register with these. Of a resource's other scopes, it may ask for any later.
  scopes: ['openid', 'offline_access', 'reports:read'],
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  issueRefreshToken: (_, client) => client.grantTypeAllowed('refresh_token'),
  ttl: { AccessToken: 3600, RefreshToken: 86400, Grant: 86400, Session: 86400, Interaction: 600 },
  features: {
    registration: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_, client) => client.clientId === 'gateway' },
    revocation: { enabled: true, allowedPolicy: (_, client, token) => client.clientId === token.clientId },
    resourceIndicators: {
      getResourceServerInfo(_, resource) {
        if (resource !== RESOURCE && resource !== JWT_RESOURCE) throw new errors.InvalidTarget();
        return { scope: 'reports:read reports:write', accessTokenFormat: resource === RESOURCE ? 'opaque' : 'jwt' };
      },
    },
  },
}).listen(PORT, '127.0.0.1', () => console.log('the provider listens'));
