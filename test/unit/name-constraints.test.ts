// The intermediate that warrenctl signs with the user's own root, as OpenSSL judges it.
import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { stackDomains } from '../../src/components/pki/names.ts';
import { isPermitted } from '../../src/crypto/limits.ts';
import { createCa, issueCertificate, readLimits, signIntermediate } from '../../src/crypto/x509.ts';
import { configWith } from '../support/offline-plan.ts';
import { scratchFolder } from '../support/scratch.ts';

const DOMAINS = stackDomains(configWith({ pki: { domain: 'example.internal', permitted_domains: ['shop.example'] } }));
const NEW_KEY = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ca.key -subj /CN=Intermediate'.split(' ');

async function chainFor(domains) {
  const cwd = scratchFolder();
  const root = await createCa('Root', 7200);
  const request = (await execa({ cwd })`openssl req -new ${NEW_KEY}`).stdout;
  const certificate = await signIntermediate(root, request, 3600, { domains, excludesAddresses: true });
  writeFileSync(join(cwd, 'root.pem'), root.certificate);
  writeFileSync(join(cwd, 'ca.pem'), certificate);
  async function verdictOn(names) {
    const leaf = await issueCertificate({ certificate, key: readFileSync(join(cwd, 'ca.key'), 'utf8') }, names, 600);
    const options = { cwd, input: leaf.certificate, all: true, reject: false };
    return (await execa(options)`openssl verify -CAfile root.pem -untrusted ca.pem`).all;
  }
  return { root, certificate, verdictOn };
}

test.for([
  ['example.internal', true],
  ['rabbitmq.example.internal', true],
  ['node1.node.consul', true],
  ['www.shop.example', true],
  ['bank.example', false],
  ['notexample.internal', false],
  ['example.internal.bank.example', false],
  ['internal', false],
])('a leaf for %s is accepted: %s', async ([name, isAccepted]) => {
  const { verdictOn } = await chainFor(DOMAINS);
  expect(await verdictOn([name])).toContain(isAccepted ? 'stdin: OK' : 'permitted subtree violation');
  expect(isPermitted(name, DOMAINS), 'warrenctl should judge as OpenSSL does').toBe(isAccepted);
});

test("a foreign name is rejected also beside the stack's own", async () => {
  const { verdictOn } = await chainFor(DOMAINS);
  expect(await verdictOn(['rabbitmq.service.consul', 'bank.example'])).toContain('permitted subtree violation');
});

test.for(['192.0.2.1', '2001:db8::1'])('the address %s is rejected', async (address) => {
  const { verdictOn } = await chainFor(DOMAINS);
  expect(await verdictOn(['rabbitmq.service.consul', address])).toContain('excluded subtree violation');
});

test.for([1, 8, 40])('a list of %i domains is read back, and holds to its end', async (count) => {
  const domains = Array.from({ length: count }, (_, index) => `site${index}.example`);
  const { root, certificate, verdictOn } = await chainFor(domains);
  expect(readLimits(root.certificate)).toEqual({ domains: [], excludesAddresses: false });
  expect(readLimits(certificate)).toEqual({ domains, excludesAddresses: true });
  expect(await verdictOn([`www.${domains.at(-1)}`])).toContain('stdin: OK');
});

test('the constraints of a CA that OpenSSL made are read', async () => {
  const extension =
    'nameConstraints=critical,permitted;DNS:.a.example,permitted;IP:10.0.0.0/255.0.0.0,excluded;DNS:b.example';
  const { stdout } = await execa({ cwd: scratchFolder() })`openssl req -x509 ${NEW_KEY} -addext ${extension}`;
  expect(readLimits(stdout)).toEqual({ domains: ['a.example'], excludesAddresses: false });
});

test.for(['rsa:2048', 'ec -pkeyopt ec_paramgen_curve:P-384'])(
  "a user's root with the key %s signs certificates that last beyond 2050",
  async (kind) => {
    const cwd = scratchFolder();
    const options = `-newkey ${kind} -nodes -keyout key -out root -days 20000 -subj /C=NL/O=Shop/CN=Root`.split(' ');
    await execa({ cwd })`openssl req -x509 ${options}`;
    const [certificate, key] = ['root', 'key'].map((name) => readFileSync(join(cwd, name), 'utf8'));
    const names = ['a.example', '192.0.2.1', '2001:db8::1', '::', '::ffff:192.0.2.1', '1:2:3:4:5:6:7:8'];
    const leaf = await issueCertificate({ certificate, key }, names, 40 * 365 * 86_400);
    const verdict = await execa({ cwd, input: leaf.certificate })`openssl verify -purpose sslserver -CAfile root`;
    expect(verdict.stdout).toBe('stdin: OK');
    const read = new X509Certificate(leaf.certificate);
    expect(names.slice(1).map((address) => read.checkIP(address))).toEqual(names.slice(1));
    expect(new Date(read.validTo).getFullYear()).toBeGreaterThan(2050);
  },
);
