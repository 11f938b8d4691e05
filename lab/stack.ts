import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stringify } from 'yaml';
import type { Role } from '../src/project/schema.ts';
import type { HostSpec, Lab } from './lab.ts';
import { labPrograms, type LabPrograms } from './programs.ts';

/** A configuration file, as it is written. */
export type Settings = Record<string, unknown>;

/** Holds the network of a job in bridge mode. */
export const PAUSE_IMAGE = 'pause:lab';

/** Left to itself, a Nomad client asks each cloud's metadata address what it runs on, and pulls a public pause image. */
const SEALED_NOMAD = {
  client: { options: { 'fingerprint.denylist': 'env_aws,env_gce,env_azure,env_digitalocean' } },
  // Its default of a second is much of what an idle lab costs.
  telemetry: { collection_interval: '10s' },
  plugin: [{ docker: [{ config: [{ infra_image: PAUSE_IMAGE }] }] }],
};

/** The section of each component, with the lab's programs or with these in their place. */
export async function labSections(others: Partial<LabPrograms> = {}): Promise<Record<string, Settings>> {
  const { consul, vault, nomad, rabbitmq } = { ...(await labPrograms()), ...others };
  return {
    consul: { version: consul.version, binary: consul.path },
    dns: {},
    vault: { distribution: vault.distribution, version: vault.version, binary: vault.path },
    pki: { domain: 'example.internal' },
    nomad: { version: nomad.version, binary: nomad.path, config: SEALED_NOMAD },
    rabbitmq: { image: rabbitmq.image },
  };
}

/** Writes the lab's warren.yaml: these hosts with these roles, and the sections that are given. */
export async function writeConfig(
  lab: Lab,
  roles: Record<string, Role[]>,
  sections: Settings,
  folder = lab.directory,
): Promise<void> {
  const hosts = Object.entries(roles).map(([name, own]) => [name, { roles: own }]);
  const config = {
    version: 1,
    name: 'lab',
    ssh: { config_file: lab.sshConfig },
    hosts: Object.fromEntries(hosts),
    ...sections,
  };
  await writeFile(join(folder, 'warren.yaml'), stringify(config, { aliasDuplicateObjects: false }));
}

export const DEMO_HOSTS: Record<string, HostSpec> = {
  node1: { root: 'debian-13' },
  node2: { root: 'debian-13' },
  node3: { root: 'debian-13' },
  edge1: { root: 'openrc', dhcp: 'udhcpc' },
};

export const DEMO_ROLES: Record<string, Role[]> = {
  node1: ['server', 'worker'],
  node2: ['server', 'worker'],
  node3: ['server', 'worker'],
  edge1: [],
};

/** The whole stack, with feature toggles and with certificates required of clients. */
export async function demoSections(): Promise<Record<string, Settings>> {
  const { consul, rabbitmq, ...others } = await labSections();
  return {
    consul: { ...consul, toggles: { 'new-checkout': false, search: { staff: true, everyone: false } } },
    ...others,
    rabbitmq: { ...rabbitmq, client_certificates: 'required' },
  };
}
