// Serves the cache inside a lab: packages over HTTP, and the read-only part of the registry protocol over HTTPS.
import { once } from 'node:events';
import { createReadStream, existsSync, readFileSync, statSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { join, normalize } from 'node:path';
import { pipeline } from 'node:stream';
import { unescape } from 'node:querystring';
import { MANIFEST_TYPE, registryFolders } from './image.ts';
import { OPERATOR, PACKAGES_PORT } from './network.ts';

const folder = process.argv[2] ?? '.';

/** Sends the file that is asked for, from the first of `roots` that has it. */
function send(roots: string[], request: IncomingMessage, response: ServerResponse): void {
  const path = normalize(`/${unescape(request.url ?? '')}`);
  const file = roots.map((root) => join(root, path)).find((candidate) => existsSync(candidate));
  const stats = file === undefined ? undefined : statSync(file);
  if (!file || !stats?.isFile()) return void response.writeHead(404, { 'Content-Length': 0 }).end();
  response.writeHead(200, { 'Content-Length': stats.size });
  if (request.method === 'HEAD') return void response.end();
  // A client that hangs up early is no concern of the server's.
  pipeline(createReadStream(file, { highWaterMark: 1 << 20 }), response, () => undefined);
}

function sendImage(request: IncomingMessage, response: ServerResponse): void {
  response.setHeader('Docker-Distribution-API-Version', 'registry/2.0');
  if (request.url === '/v2/') return void response.end();
  if (request.url?.includes('/manifests/')) response.setHeader('Content-Type', MANIFEST_TYPE);
  send(registryFolders(), request, response);
}

const tls = { key: readFileSync(join(folder, 'registry.key')), cert: readFileSync(join(folder, 'registry.crt')) };
const servers = [
  createServer((request, response) => send([join(folder, 'served')], request, response)).listen(
    PACKAGES_PORT,
    OPERATOR,
  ),
  createTlsServer(tls, sendImage).listen(443, OPERATOR),
];
await Promise.all(servers.map((server) => once(server, 'listening')));
console.log('Listening');
