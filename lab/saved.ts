// A lab's disks and its operator's files, put away so that other labs can start from copies of them.
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import type { LabHost } from './host.ts';
import { folderOf, type LabRecord } from './record.ts';
import type { HostSpec } from './roots.ts';

/** What every host has been told to trust. */
const KEYS = ['operator', 'operator.pub', 'registry.crt', 'registry.key'];

/**
 * Programs and the layers of images are large, and are only ever replaced, so copies link to them. Only a container's
 * layers have a lower one.
 */
const LIST_UNCHANGING = `for path in upper/usr/local/bin docker/overlay2/*/diff; do
  if [ -d "$path" ] && [ ! -e "$path/../lower" ]; then echo "$path"; fi
done`;

export interface Saved {
  id: string;
  hosts: Record<string, HostSpec>;
}

async function move(from: string, to: string): Promise<void> {
  await mkdir(dirname(to), { recursive: true });
  await rename(from, to);
}

async function saveDisk(host: LabHost, into: string): Promise<void> {
  await host.stop();
  // A copy's log starts with its own boot.
  await execa({ shell: true, cwd: host.folder })`rm -rf upper/var/log/journal/*/*`;
  for (const path of (await execa({ cwd: host.folder, lines: true })`sh -c ${LIST_UNCHANGING}`).stdout) {
    await move(join(host.folder, path), join(into, 'linked', path));
  }
  await mkdir(join(into, 'linked'), { recursive: true });
  for (const disk of ['upper', 'docker']) await move(join(host.folder, disk), join(into, 'copied', disk));
}

/** Shuts the hosts down, and moves their disks to `into`, which must be on the labs' file system. */
export async function saveLab({ id }: LabRecord, hosts: LabHost[], specs: Saved['hosts'], into: string): Promise<void> {
  await Promise.all(hosts.map((host) => saveDisk(host, join(into, 'hosts', host.name))));
  await execa({ cwd: folderOf(id) })`cp --archive ${KEYS} work ${into}`;
  await writeFile(join(into, 'saved.json'), JSON.stringify({ id, hosts: specs }));
}

/** The operator's files name the lab's folder, as the place of its ssh_config. */
export async function copyOperator(from: string, saved: Saved, { id }: LabRecord): Promise<void> {
  await execa({ cwd: from })`cp --archive ${KEYS} work ${folderOf(id)}`;
  await execa`find ${join(folderOf(id), 'work')} -name ${'*.yaml'} -exec sed -i ${`s,/${saved.id}/,/${id}/,`} {} +`;
}

export async function copyDisk(from: string, host: LabHost): Promise<void> {
  const disk = join(from, 'hosts', host.name);
  await execa`cp --archive --link ${disk}/linked/. ${host.folder}`;
  // Last, as it has the folders' own modes and attributes.
  await execa`cp --archive ${disk}/copied/. ${host.folder}`;
}
