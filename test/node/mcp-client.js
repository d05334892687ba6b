// node mcp-client.js <url> [--tokens <file>] [--no-refresh]
//
// Calls the tool whoami with the MCP SDK's client, which finds out the rest from
// the URL. It signs in as alice, or as an app with $CLIENT_ID, $CLIENT_SECRET and $ISSUER.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { ClientCredentialsProvider } from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { signIn } from './person.js';

const { positionals: [url], values: flags } = parseArgs({
  allowPositionals: true,
  options: { tokens: { type: 'string' }, 'no-refresh': { type: 'boolean' } },
});
const { CLIENT_ID, CLIENT_SECRET, ISSUER } = process.env;

// What the SDK needs of any program that signs a person in: a memory and a browser.
function forPerson() {
  const kept = {};
  const redirectUrl = 'http://127.0.0.1/callback'; // never called, since signIn stops there
  return {
    redirectUrl,
    clientMetadata: {
      client_name: 'Example agent',
      redirect_uris: [redirectUrl],
      grant_types: flags['no-refresh'] ? ['authorization_code'] : ['authorization_code', 'refresh_token'],
      token_endpoint_auth_method: 'none',
    },
    clientInformation: () => kept.client,
    saveClientInformation(client) { kept.client = client; },
    tokens: () => kept.tokens,
    saveTokens(tokens) { kept.tokens = tokens; },
    codeVerifier: () => kept.verifier,
    saveCodeVerifier(verifier) { kept.verifier = verifier; },
    async redirectToAuthorization(to) {
      console.log(`signing in for ${to.searchParams.get('scope') ?? 'no scope'}`);
      this.code = await signIn(to, redirectUrl, 'alice');
    },
  };
}

const authProvider = CLIENT_ID
  ? new ClientCredentialsProvider({ clientId: CLIENT_ID, clientSecret: CLIENT_SECRET, expectedIssuer: ISSUER })
  : forPerson();

// The SDK ends a call when it has sent the person to sign in, and may do so again for more scopes.
async function whoami(signInsLeft) {
  const client = new Client({ name: 'example-agent', version: '1.0.0' });
  const transport = new StreamableHTTPClientTransport(new URL(url), { authProvider });
  try {
    await client.connect(transport);
    return (await client.callTool({ name: 'whoami' })).content[0].text;
  } catch (error) {
    if (!(error instanceof UnauthorizedError) || signInsLeft === 0) throw error;
    await transport.finishAuth(authProvider.code);
    return await whoami(signInsLeft - 1);
  } finally {
    await client.close();
  }
}

try {
  console.log(await whoami(2));
} catch (error) {
  console.error(`failed: ${error.message}`);
  process.exit(1);
}
if (flags.tokens) {
  const { client_id } = authProvider.clientInformation();
  writeFileSync(flags.tokens, JSON.stringify({ client_id, ...authProvider.tokens() }), { mode: 0o600 });
}
