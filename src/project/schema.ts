import * as z from 'zod';
import * as SECTIONS from '../components/sections.ts';
import { COMPONENT_NAMES, type ComponentName } from '../config/components.ts';
import { ageRecipient, ipAddress, label, localPath, ownAgentKeys, port, urlOrFolder } from '../config/values.ts';

export const MOST_HOSTS = 5000;

/** Top-level keys that mean nothing to warrenctl: a home for anchors, and the schema's address in JSON. */
export const SET_ASIDE = /^(?:x-|\$schema$)/;

const fingerprint = z
  .string()
  .regex(/^(?: *[\dA-Fa-f]){40}$/, "should be the 40 hexadecimal digits of a key's fingerprint")
  .transform((text) => text.replaceAll(' ', '').toUpperCase());

const sshLogin = {
  user: z
    .string()
    .regex(/^\w[\w.@\\-]*$/, 'should be a user name')
    .optional()
    .describe('The user to log in as: root, or one with sudo or doas.'),
  port: port.optional().describe("The SSH server's port."),
  identity_file: localPath.optional().describe('The private key to log in with.'),
};

export const hostSchema = z.strictObject({
  address: z
    .string()
    .regex(/^[\w:][\w.:-]*$/, 'should be a host name or an IP address')
    .optional()
    .describe("What SSH connects to. By default the host's name, so names from `~/.ssh/config` work."),
  advertise: ipAddress
    .optional()
    .describe('The address other hosts reach it on. By default, the one that SSH arrives at.'),
  platform: z.string().optional().describe('Such as ubuntu-24.04 or alpine-3.23. Needed only offline.'),
  roles: z
    .array(z.enum(['server', 'worker']))
    .default([])
    .describe('`server` runs the Consul, Vault and Nomad servers; `worker` runs a Nomad client and Docker.'),
  ssh: z.strictObject(sshLogin).prefault({}).describe('Overrides `ssh` for this host.'),
  consul: z.strictObject(ownAgentKeys).optional().describe("This host's own settings for Consul."),
  vault: z.strictObject(ownAgentKeys).optional().describe('The same for Vault.'),
  nomad: SECTIONS.nomad.hostSchema.optional().describe('The same for Nomad, and what a worker offers to jobs.'),
});

const SECTION_SCHEMAS = Object.fromEntries(COMPONENT_NAMES.map((name) => [name, SECTIONS[name].schema])) as {
  [Name in ComponentName]: (typeof SECTIONS)[Name]['schema'];
};

export const configSchema = z.strictObject({
  version: z.literal(1).describe('The format of this file.'),
  name: label.describe("The cluster's name."),
  datacenter: label.default('dc1').describe('The datacenter, in Consul and Nomad. Fixed once the cluster has data.'),
  ssh: z
    .strictObject({
      ...sshLogin,
      config_file: localPath.optional().describe('An ssh_config to use instead of `~/.ssh/config`.'),
      accept_new_host_keys: z
        .boolean()
        .default(false)
        .describe('Trust a host that is not yet in known_hosts. A changed key is still refused.'),
      parallel: z.int().min(1).max(500).default(32).describe('How many hosts to work on at once.'),
    })
    .prefault({})
    .describe('How to reach the hosts. Your own OpenSSH and its configuration do the rest.'),
  hosts: z
    .record(label, hostSchema)
    .default({})
    .describe('The machines, by name. Each gets a Consul agent and DNS. A name is fixed once its host has data.'),
  firewall: z
    .enum(['ufw', 'none'])
    .optional()
    .describe(
      "`ufw` opens the stack's ports on hosts that have ufw, and `none` closes them again. Left out, no rule is touched.",
    ),
  templates: localPath
    .optional()
    .describe('A folder whose files take the place of the built-in templates of the same path.'),
  downloads: z
    .strictObject({
      mirror: urlOrFolder.optional().describe('A URL or a folder that holds the releases, for air-gapped sites.'),
      fingerprints: z
        .strictObject({
          hashicorp: fingerprint.optional().describe("The key that signs Consul's, Vault's and Nomad's checksums."),
          openbao: fingerprint.optional().describe("The key that signs OpenBao's checksums."),
        })
        .optional()
        .describe("Keys to trust instead of the publishers' own, for a site that signs releases itself."),
    })
    .prefault({})
    .describe('Where releases come from.'),
  state: z
    .strictObject({
      folder: localPath
        .optional()
        .describe(
          'Where it is. By default `.warren`, beside the first configuration file. Each cluster needs its own.',
        ),
      passphrase: z
        .boolean()
        .optional()
        .describe('Encrypt it with a passphrase, from `WARREN_PASSPHRASE` or the terminal.'),
      recipients: z
        .array(ageRecipient)
        .min(1)
        .optional()
        .describe('Encrypt it to these age public keys. `WARREN_AGE_IDENTITY` names the file with your private key.'),
    })
    .prefault({})
    .describe('How the state folder is kept.'),
  ...SECTION_SCHEMAS,
});

export type Config = z.output<typeof configSchema>;
export type HostConfig = z.output<typeof hostSchema>;
export type Role = HostConfig['roles'][number];
