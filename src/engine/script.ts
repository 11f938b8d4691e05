import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { Config } from '../config/types.ts';
import { ENVIRONMENT, hostLibrary, joinParts, LOCK, RECORD_FORMAT } from '../host/library.ts';
import { KEYS, releaseFiles } from '../releases/publishers.ts';
import { call, compile, plainVersion, releaseIdentity } from './compile.ts';
import { type Component, isHostPhase } from './component.ts';
import { type Binary, filesOf, type HostResource } from './resources.ts';
import type { Host, Stack } from './stack.ts';

/** One host's part of one phase. */
interface Part {
  component: string;
  title: string;
  resources: HostResource[];
}

function partsFor(stack: Stack, components: Component[], host: Host): Part[] {
  return components.flatMap((component) =>
    component
      .phases(stack)
      .filter(isHostPhase)
      .filter(({ hosts }) => hosts.includes(host))
      .map((phase) => ({ component: component.name, title: phase.title, resources: phase.resources(host) }))
      .filter(({ resources }) => resources.length > 0),
  );
}

/** Where a host finds a release. A mirror that is a folder is on this machine, so the host has no URL for it. */
function describeRelease(binary: Binary, downloads: Config['downloads']): object {
  const { product, version } = binary;
  const files = releaseFiles({ product, version, arch: 'amd64' }, downloads);
  const inMirror = releaseFiles({ product, version, arch: 'arm64' }, { mirror: '.' });
  const url = (place: string): string => (/^https?:\/\//i.test(place) ? place : '');
  return {
    identity: releaseIdentity(binary),
    fingerprint: files.fingerprint,
    key: posix.basename(files.key),
    keyUrl: url(files.key),
    folder: posix.normalize(posix.dirname(inMirror.archive)),
    folderUrl: url(posix.dirname(files.archive)),
    checksums: posix.basename(files.checksums),
    signature: posix.basename(files.signature),
    amd64: files.archiveName,
    arm64: inMirror.archiveName,
  };
}

function describePrograms({ config }: Stack, { component, resources }: Part): object[] {
  return filesOf(resources)
    .filter((file) => file.kind === 'binary')
    .map((binary) => ({
      component,
      path: binary.path,
      name: posix.basename(binary.path),
      version: plainVersion(binary),
      release: binary.supplied ? null : describeRelease(binary, config.downloads),
    }));
}

/** The publishers' keys that the script needs, by their file names. */
function shippedKeys({ config }: Stack, parts: Part[]): Record<string, string> {
  const paths = filesOf(parts.flatMap(({ resources }) => resources))
    .flatMap((file) =>
      file.kind === 'binary' && !file.supplied ? releaseFiles({ ...file, arch: 'amd64' }, config.downloads).key : [],
    )
    .filter((path) => path.startsWith(KEYS));
  return Object.fromEntries(paths.map((path) => [posix.basename(path), readFileSync(path, 'utf8')]));
}

/** What `apply` would send to a host, as one sh script without its secrets. Undefined where that is nothing. */
export function exportScript(stack: Stack, components: Component[], host: Host, image: boolean): string | undefined {
  const parts = partsFor(stack, components, host);
  if (parts.length === 0) return undefined;
  const { render } = stack;
  const { facts } = host;
  const expected = new Set<string>();
  const phases = parts.map(({ component, title, resources }) => ({
    component,
    title,
    body: compile(resources, {
      image,
      content: ({ path }) => void expected.add(path),
      binary: (binary) => [call('install_program', binary.path, plainVersion(binary))],
    }),
  }));
  const programs = parts.flatMap((part) => describePrograms(stack, part));
  const forbidsStarts = image && facts.packageManager === 'apt';
  const ownParts = ['guard', ...(programs.length > 0 ? ['programs'] : []), ...(forbidsStarts ? ['apt-image'] : [])];
  return render('script/script.sh.hbs', {
    components: [...new Set(parts.map(({ component }) => component))].join(', '),
    host: host.name,
    platform: `${facts.os}-${facts.release}`,
    init: facts.init,
    image,
    forbidsStarts,
    environment: ENVIRONMENT,
    recordFormat: RECORD_FORMAT,
    lock: LOCK,
    library: `${hostLibrary(render, facts, { undoes: false })}\n${joinParts(render, 'script', ownParts)}`,
    programs,
    keys: shippedKeys(stack, parts),
    phases,
    expected: [...expected],
  });
}
