// Asks the publishers whether each release that warrenctl installs by default is public. Fetches no archive or layer.
import { connect } from 'node:net';
import { Command } from 'commander';
import { consulSchema } from '../src/components/consul/schema.ts';
import { nomadSchema } from '../src/components/nomad/schema.ts';
import { askRegistry } from '../src/programs/docker/registry.ts';
import { rabbitmqSchema } from '../src/components/rabbitmq/schema.ts';
import { vaultSchema } from '../src/components/vault/schema.ts';
import { Failure } from '../src/errors.ts';
import { type Release, releaseFiles } from '../src/releases/publishers.ts';
import { signedDigest } from '../src/releases/release.ts';

const ARCHITECTURES = ['amd64', 'arm64'] as const;

const { mirror, registry, fingerprint } = new Command('npm run check:defaults --')
  .option('--mirror <url or folder>', 'ask this mirror, laid out as for downloads.mirror, instead of the publishers')
  .option('--fingerprint <hex>', "the key that signs the mirror's checksums, if it is not the publishers' own")
  .option('--registry <url>', "ask this registry, such as https://mirror.example.internal, instead of the image's")
  .parse()
  .opts<{ mirror?: string; registry?: string; fingerprint?: string }>();

const versions: [Release['product'], string][] = [
  ['consul', consulSchema.parse({}).version],
  ['vault', vaultSchema.parse({ distribution: 'vault' }).version],
  ['openbao', vaultSchema.parse({ distribution: 'openbao' }).version],
  ['nomad', nomadSchema.parse({}).version],
];

async function whyNoRelease(release: Release): Promise<string | undefined> {
  const pinned = fingerprint?.toUpperCase();
  try {
    await signedDigest(releaseFiles(release, { mirror, fingerprints: { hashicorp: pinned, openbao: pinned } }));
    return undefined;
  } catch (error) {
    if (error instanceof Failure) return error.message;
    throw error;
  }
}

async function whyNoImage(image: string): Promise<string | undefined> {
  const answer = await askRegistry(image, {
    url: registry,
    seconds: 30,
    dial: async (host, port) => connect({ host, port }),
  });
  if (answer.is === 'absent') return 'The registry has no such image or tag.';
  if (answer.is !== 'there') return `The registry did not show it: ${answer.reason}.`;
  const missing = ARCHITECTURES.filter((arch) => !answer.architectures.includes(arch));
  return missing.length > 0 ? `Its index does not list ${missing.join(' or ')}.` : undefined;
}

function report(subject: string, fault: string | undefined): void {
  console.log(fault ? `FAILED  ${subject}: ${fault}` : `ok      ${subject}`);
  if (fault) process.exitCode = 1;
}

for (const [product, version] of versions) {
  for (const arch of ARCHITECTURES)
    report(`${product} ${version} ${arch}`, await whyNoRelease({ product, version, arch }));
}
const { image } = rabbitmqSchema.parse({});
report(image, await whyNoImage(image));
