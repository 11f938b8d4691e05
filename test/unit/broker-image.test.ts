import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { checkArchive } from '../../src/programs/docker/archive.ts';
import { fullName, isLatest } from '../../src/programs/docker/reference.ts';
import { askRegistry } from '../../src/programs/docker/registry.ts';
import { listen } from '../support/mirror.ts';
import { scratchFolder } from '../support/scratch.ts';

test.for([
  ['rabbitmq', 'docker.io/library/rabbitmq:latest', true],
  ['index.docker.io/rabbitmq:4', 'docker.io/library/rabbitmq:4', false],
  ['team/rabbitmq:4', 'docker.io/team/rabbitmq:4', false],
  ['localhost/rabbitmq:latest', 'localhost/rabbitmq:latest', true],
  ['hub:5000/a/b', 'hub:5000/a/b:latest', true],
  ['hub.example/a:4@sha256:ab', 'hub.example/a@sha256:ab', false],
  ['rabbitmq@sha256:ab', 'docker.io/library/rabbitmq@sha256:ab', false],
])('%s is %s', ([image, name, latest]) => {
  expect([fullName(image), isLatest(image)]).toEqual([name, latest]);
});

const sha256 = (text) => createHash('sha256').update(text).digest('hex');

/** An archive in the layout of Docker before 25, whose second layer repeats its first. */
async function olderArchive({ layer = 'files', manifest = undefined } = {}) {
  const cwd = scratchFolder();
  const id = `sha256:${sha256('files')}`;
  const config = JSON.stringify({ os: 'linux', architecture: 'arm64', rootfs: { diff_ids: [id, id] } });
  const image = { Config: `${sha256(config)}.json`, RepoTags: ['rabbitmq:4'], Layers: ['a/layer.tar', 'b/layer.tar'] };
  for (const folder of ['a', 'b']) mkdirSync(join(cwd, folder));
  writeFileSync(join(cwd, 'a/layer.tar'), layer);
  symlinkSync('../a/layer.tar', join(cwd, 'b/layer.tar'));
  writeFileSync(join(cwd, image.Config), config);
  writeFileSync(join(cwd, 'manifest.json'), manifest ?? JSON.stringify([image]));
  const path = join(scratchFolder(), 'image.tar');
  await execa({ cwd })`tar cf ${path} .`;
  return path;
}

test("an older Docker's archive is read, under any spelling of the image's name", async () => {
  expect(await checkArchive(await olderArchive(), 'docker.io/library/rabbitmq:4')).toEqual(['arm64']);
});

test.for([
  ['a changed layer', { layer: 'filez' }, (tar) => tar, 'a/layer.tar is missing or has changed'],
  ["another program's manifest", { manifest: '{"name":"app"}' }, (tar) => tar, 'is not from `docker save`'],
  ['nothing', {}, () => '', 'it is not a tar file'],
  ['a page of text', {}, () => 'Not found\n'.repeat(100), 'it is not a tar file'],
  ['an end between two files', {}, (tar) => tar.subarray(0, 512), 'it is cut short'],
  ['a gzip without its last bytes', {}, (tar) => gzipSync(tar).subarray(0, -4), 'its gzip is damaged'],
])('an archive with %s is refused', async ([, options, spoil, reason]) => {
  const path = await olderArchive(options);
  writeFileSync(path, spoil(readFileSync(path)));
  await expect(checkArchive(path, 'rabbitmq:4')).rejects.toThrow(reason);
});

test('so are a folder and a file that is not there', async () => {
  await expect(checkArchive(scratchFolder(), 'rabbitmq:4')).rejects.toThrow('EISDIR');
  await expect(checkArchive(join(scratchFolder(), 'none'), 'rabbitmq:4')).rejects.toThrow('ENOENT');
});

async function ask(serve, more = {}) {
  const url = `http://127.0.0.1:${await listen(createServer(serve))}`;
  return askRegistry('rabbitmq:4', { url, seconds: 5, dial: async (host, port) => connect({ host, port }), ...more });
}

test.for([
  [404, '{"errors":[{"code":"MANIFEST_UNKNOWN"}]}', 'absent'],
  [404, '<h1>Blocked</h1>', 'unknown'],
  [200, '<h1>Sign in to this network</h1>', 'unknown'],
  [429, '{"errors":[{"code":"TOOMANYREQUESTS"}]}', 'unknown'],
  [401, '', 'denied'],
])('status %i with %s means %s', async ([status, body, is]) => {
  expect(await ask((_, response) => response.writeHead(status).end(body))).toMatchObject({ is });
});

test('a registry that says nothing is given up', async () => {
  expect(await ask(() => {}, { seconds: 0.2 })).toEqual({ is: 'unknown', reason: 'no answer in 0.2 s' });
});

test('a login is not sent without TLS', async () => {
  const heard = [];
  const serve = ({ headers }, response) => {
    heard.push(headers.authorization);
    response.writeHead(401, { 'www-authenticate': 'Basic realm="x"' }).end();
  };
  expect(await ask(serve, { login: { username: 'a', password: 'b' } })).toMatchObject({ is: 'unknown' });
  expect(heard.filter(Boolean)).toEqual([]);
});
