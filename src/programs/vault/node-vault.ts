// Vault's calls are node-vault's. It is given the server's address, and an agent whose connections are warrenctl's.
import http from 'node:http';
import https from 'node:https';
import { Duplex } from 'node:stream';
import type NodeVault from 'node-vault';
import { originOf } from '../../net/endpoint.ts';
import type { Library, Response } from '../../net/request.ts';

/** An agent counts only the connections that it is given at once. So it gets this, while the real one is dialled. */
function standIn(dialled: Promise<Duplex>): Duplex {
  let real: Duplex | undefined;
  const socket: Duplex = new Duplex({
    allowHalfOpen: false,
    construct: (done) =>
      void dialled.then((opened) => {
        real = opened.on('data', (chunk) => socket.push(chunk)).on('error', (error) => socket.destroy(error));
        real.on('end', () => socket.push(null)).on('close', () => socket.push(null));
        done();
      }, done),
    read() {},
    // Confirmed at once: if the answer came first, Node would free the connection twice, for two requests to share.
    write(chunk, _, done) {
      real?.write(chunk);
      done();
    },
    destroy(error, done) {
      real?.destroy();
      done(error);
    },
  });
  const same = (): Duplex => socket;
  Object.assign(socket, { ref: same, unref: same, setKeepAlive: same, setNoDelay: same, setTimeout: same });
  return socket.on('error', () => {});
}

function responseOf(status: number, body: unknown): Response {
  return { status, text: typeof body === 'string' ? body : (JSON.stringify(body) ?? '') };
}

export const loadNodeVault = () => Promise.all([import('node-vault'), import('axios/dist/node/axios.cjs')]);

export const nodeVault: Library = async (dialler, maxSockets) => {
  const [{ default: create }, { default: axios }] = await loadNodeVault();
  // node-vault has no options for these. A token goes to no proxy, and to no server that an answer names.
  Object.assign(axios.defaults, { proxy: false, maxRedirects: 0 });
  const { endpoint } = dialler;
  // The dialler checks the certificate, so VAULT_SKIP_VERIFY has no say.
  const agent = new (endpoint.tls ? https : http).Agent({ keepAlive: true, maxSockets });
  agent.createConnection = () => standIn(dialler.take());
  // Its debug log would show secrets.
  const client = create({ endpoint: originOf(endpoint) + (endpoint.prefix ?? ''), debug: () => {} });
  // It has taken these from the environment, where they are meant for another Vault or another caller.
  Object.assign(client, { token: undefined, namespace: undefined, pathPrefix: '' });

  return async ({ method = 'GET', path, headers, body }, deadline) => {
    const timeout = Math.max(1, deadline.at - Date.now() + 1);
    const options = { headers, timeout, httpAgent: agent, httpsAgent: agent };
    const name = path.replace(/^\/v1\//, '');
    try {
      if (method === 'GET') return responseOf(200, await client.read(name, options));
      if (method === 'DELETE') return responseOf(200, await client.delete(name, { ...options, json: body }));
      return responseOf(200, await client.write(name, body, options));
    } catch (error) {
      const { response, cause } = error as Partial<NodeVault.ApiResponseError>;
      if (response?.statusCode) return responseOf(response.statusCode, response.body);
      throw cause ?? error;
    }
  };
};
