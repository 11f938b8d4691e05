import type { Check, Finding } from '../../engine/component.ts';
import { namesOf, type Stack } from '../../engine/stack.ts';
import { Consul } from '../../programs/consul/client.ts';
import { certificateCheck, missingFrom, quorumChecks, unlessForbidden } from '../agent/checks.ts';
import { aclsEnabled } from './acl.ts';
import { consulCluster, consulOf, consulOn } from './client.ts';
import type { ConsulConfig } from './schema.ts';
import { TOGGLE_READERS, toggleDefaults } from './toggles.ts';

function hostChecks({ hosts, servers }: Stack): Check[] {
  return hosts.flatMap((host): Check[] => [
    {
      id: 'consul.members',
      isVital: true,
      subject: host.name,
      should: 'its Consul agent should see itself and every server alive',
      async probe(run) {
        const members = await consulOn(run, host).members();
        const alive = namesOf(members.filter(({ status }) => status === 'alive'));
        const cure = 'Check that Consul runs there, and that port 8301 is open for TCP and UDP.';
        return missingFrom([...new Set(namesOf([host, ...servers]))], alive, cure);
      },
    },
    {
      id: 'consul.token-required',
      subject: host.name,
      should: 'Consul should refuse a write without a token',
      async probe(run) {
        const status = await consulOn(run, host).withToken(undefined).tryKey('write', 'warrenctl');
        return unlessForbidden(status, "Check the policies of Consul's anonymous and DNS tokens.");
      },
    },
    certificateCheck(consulCluster, host, '/v1/agent/self'),
  ]);
}

function toggleCheck(keys: string[]): Check {
  const cure = 'Run `warrenctl apply consul`.';
  const unreadable = async (consul: Consul): Promise<Finding | undefined> =>
    missingFrom(keys, await consul.keys('toggles/'), cure);
  return {
    id: 'consul.toggles',
    subject: 'consul',
    should: 'a service should read every toggle and write none',
    async probe(run) {
      const consul = consulOf(run);
      if (!(await aclsEnabled(run)))
        return (
          (await unreadable(consul)) ?? { was: 'free to write', cure: 'This Consul runs without ACLs.', warning: true }
        );
      // It expires by itself if this run dies.
      const token = await consul.issueToken('warrenctl verify', TOGGLE_READERS, 300);
      const reader = consul.withToken(token.SecretID);
      try {
        return (await unreadable(reader)) ?? unlessForbidden(await reader.tryKey('write', keys[0] ?? ''), cure);
      } finally {
        await consul.deleteToken(token);
      }
    },
  };
}

const externalCheck: Check = {
  id: 'consul.leader',
  isVital: true,
  subject: 'consul',
  should: 'it should have a leader',
  async probe(run) {
    const leader = await consulOf(run).leader();
    return leader ? undefined : { was: 'without one', cure: 'Check that Consul runs on a majority of its servers.' };
  },
};

export function consulChecks(stack: Stack, consul: ConsulConfig): Check[] {
  const keys = toggleDefaults(consul).map(([key]) => key);
  return [
    ...(consul.external
      ? [externalCheck]
      : [
          ...quorumChecks(consulCluster, 'Check that Consul runs there, and that port 8300 is open.'),
          ...hostChecks(stack),
        ]),
    ...(keys.length > 0 ? [toggleCheck(keys)] : []),
  ];
}
