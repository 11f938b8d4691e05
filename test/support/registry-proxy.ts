// Runs inside a lab's network until its input ends: `registry-proxy.ts LAB_FOLDER PORT`. Stands before the lab's registry
// and wants a token, as Docker Hub does. It reads proxy.json at each request, and notes each login in proxy.log.
import { createHash, randomUUID } from 'node:crypto';
import { appendFileSync, readFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:https';
import { join } from 'node:path';
import { OPERATOR } from '../../lab/network.ts';

const INDEX = 'application/vnd.oci.image.index.v1+json';
const MANIFEST = 'application/vnd.oci.image.manifest.v1+json';

const [folder, port] = process.argv.slice(2);
const [key, cert] = ['registry.key', 'registry.crt'].map((name) => readFileSync(join(folder, name)));
/** Each token, with the login that it was given for. */
const tokens = new Map();
const indexes = new Map();

function refuse(response, status, code, message) {
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ errors: [{ code, message }] }));
}

function grant({ headers }, response, login) {
  const given = headers.authorization && Buffer.from(headers.authorization.slice(6), 'base64').toString();
  if (given) appendFileSync(join(folder, 'proxy.log'), `${given}\n`);
  if (login && given !== login) return refuse(response, 401, 'UNAUTHORIZED', 'incorrect username or password');
  const token = randomUUID();
  tokens.set(`Bearer ${token}`, login);
  response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ token }));
}

/** Gives the digest of an index that lists these architectures. Nothing can be pulled through it. */
function indexOf(architectures) {
  const manifests = architectures.map((architecture) => ({
    mediaType: MANIFEST,
    digest: `sha256:${'0'.repeat(64)}`,
    size: 1,
    platform: { os: 'linux', architecture },
  }));
  const body = JSON.stringify({ schemaVersion: 2, mediaType: INDEX, manifests });
  const digest = `sha256:${createHash('sha256').update(body).digest('hex')}`;
  indexes.set(digest, body);
  return digest;
}

function serve(request, response) {
  const { login, tags = {}, silent, noBlobs } = JSON.parse(readFileSync(join(folder, 'proxy.json'), 'utf8'));
  if (silent) return;
  if (request.url.startsWith('/token')) return grant(request, response, login);
  const { authorization } = request.headers;
  if (!tokens.has(authorization) || tokens.get(authorization) !== login) {
    response.setHeader('docker-distribution-api-version', 'registry/2.0');
    response.setHeader('www-authenticate', `Bearer realm="https://${OPERATOR}:${port}/token",service="lab"`);
    return refuse(response, 401, 'UNAUTHORIZED', 'authentication required');
  }
  const [, kind, name] = /\/(manifests|blobs)\/([^/]+)$/.exec(request.url) ?? [];
  if (kind === 'blobs' && noBlobs) return refuse(response, 404, 'BLOB_UNKNOWN', 'blob unknown to registry');
  const target = Array.isArray(tags[name]) ? indexOf(tags[name]) : (tags[name] ?? name);
  if (indexes.has(target)) {
    const body = indexes.get(target);
    const headers = { 'content-type': INDEX, 'content-length': body.length, 'docker-content-digest': target };
    return response.writeHead(200, headers).end(body);
  }
  const path = kind ? `/v2/rabbitmq/${kind}/${target}` : request.url;
  forward({ host: OPERATOR, path, method: request.method, ca: cert }, (answer) => {
    if (answer.statusCode === 404) return refuse(response, 404, 'MANIFEST_UNKNOWN', 'manifest unknown');
    answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  }).end();
}

createServer({ key, cert }, serve).listen(Number(port), OPERATOR, () => console.log('Listening'));
process.stdin.resume().on('end', () => process.exit());
