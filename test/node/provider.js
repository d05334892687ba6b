// An OpenID provider on 127.0.0.1:$PORT that gives JWT access tokens to one
// client. POST /new-key replaces its signing key.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';

const { PORT, CLIENT_ID, CLIENT_SECRET, AUDIENCE } = process.env;

async function withNewKey() {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  return new Provider(`http://127.0.0.1:${PORT}`, {
    jwks: { keys: [{ ...(await exportJWK(privateKey)), kid: randomUUID() }] },
    clients: [{
      client_id: CLIENT_ID,
      client_secret: CLIENT_SECRET,
      grant_types: ['client_credentials'],
      redirect_uris: [],
      response_types: [],
    }],
    ttl: { ClientCredentials: 3600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        defaultResource: () => AUDIENCE,
        getResourceServerInfo: () => ({ scope: 'read write', accessTokenFormat: 'jwt' }),
      },
    },
  }).callback();
}

let provider = await withNewKey();

createServer(async (request, response) => {
  if (request.method === 'POST' && request.url === '/new-key') {
    provider = await withNewKey();
    response.end();
  } else {
    provider(request, response);
  }
}).listen(PORT, '127.0.0.1', () => console.log('ready'));
