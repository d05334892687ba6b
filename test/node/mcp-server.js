// An MCP server on 127.0.0.1:$PORT with one tool. It checks no credential: the
// gateway before it has, and says in headers who is calling.
import { createServer } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';

function whoami({ requestInfo: { headers } }) {
  const [user, method, scopes] = ['user', 'method', 'scopes'].map((name) => headers[`x-authgate-${name}`] ?? 'none');
  return { content: [{ type: 'text', text: `user ${user}, method ${method}, scopes ${scopes}` }] };
}

createServer(async (request, response) => {
  const server = new McpServer({ name: 'reports', version: '1.0.0' });
  server.registerTool('whoami', { description: 'Shows who is calling' }, whoami);
  response.on('close', () => server.close());
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  await server.connect(transport);
  await transport.handleRequest(request, response);
}).listen(process.env.PORT, '127.0.0.1', () => console.log('the MCP server listens'));
