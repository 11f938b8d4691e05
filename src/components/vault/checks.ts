import { call } from '../../engine/compile.ts';
import type { Check } from '../../engine/component.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { unlessRefused } from '../../net/api.ts';
import { missingFrom, quorumChecks, reapply } from '../agent/checks.ts';
import { isServer } from '../agent/roster.ts';
import { consulOf } from '../consul/client.ts';
import { anonymousVault, vaultApi } from './client.ts';
import { vaultCluster } from './cluster.ts';
import { hasAuditLog } from './login.ts';
import { isRegistered, VAULT, vaultFeatures } from './names.ts';
import type { VaultConfig } from './schema.ts';
import { sealOf } from './seal-rules.ts';
import { removedFailure, sealStatus } from './seal.ts';

const tokenRequired: Check = {
  id: 'vault.token-required',
  subject: 'vault',
  should: "it should take warrenctl's token, and refuse a request without one,",
  async probe(run) {
    await (await vaultApi(run)).mounts('mounts');
    const answer = await unlessRefused((await anonymousVault(run)).mounts('mounts'), 400, 403);
    return answer
      ? { was: 'open to all', cure: 'Something in front of Vault adds a token to every request.' }
      : undefined;
  },
};

function registered({ servers }: Stack): Check {
  const names = servers.map(({ name }) => name);
  return {
    id: 'vault.registered',
    isVital: true,
    subject: 'vault',
    should: 'every server should be healthy in Consul',
    async probe(run) {
      const healthy = await consulOf(run).nodesPassing('vault');
      return missingFrom(names, healthy, 'Run `warrenctl apply vault`.');
    },
  };
}

function unswapped(vault: VaultConfig, { name }: Host): Check {
  return {
    id: 'vault.swap',
    subject: name,
    should: "Vault's memory should stay out of swap",
    async probe(run) {
      const script = `${joinParts(run.stack.render, 'vault', ['swap'])}\n! ${call('can_be_swapped', vaultFeatures(vault).command)} || echo yes`;
      const cure =
        'Run `warrenctl apply vault`. If that changes nothing, this kernel cannot exempt one service: turn swap off there.';
      return (await (await run.connection(name)).run(script))
        ? { was: 'free to go there', cure, warning: true }
        : undefined;
    },
  };
}

function managedChecks(stack: Stack, vault: VaultConfig): Check[] {
  const { hosts } = stack;
  const cure = `Check that Vault runs there, is unsealed, and that port ${VAULT.clusterPort} is open.`;
  return [
    ...hosts.filter(isServer).map((host): Check => ({
      id: 'vault.unsealed',
      isVital: true,
      subject: host.name,
      should: 'Vault should be unsealed',
      async probe(run) {
        const seal = sealOf(await sealStatus(run, host));
        if (seal === 'removed') return { was: 'removed from its cluster', cure: removedFailure(run, host).cure ?? '' };
        return seal === 'open' ? undefined : { was: 'sealed', cure: 'Run `warrenctl unseal`.' };
      },
    })),
    ...hosts.filter(isServer).map((host) => unswapped(vault, host)),
    ...quorumChecks(vaultCluster, cure),
    {
      id: 'vault.audit',
      subject: 'vault',
      should: 'it should keep an audit log',
      probe: async (run) => ((await hasAuditLog(run)) ? undefined : { was: 'without one', cure: reapply('vault') }),
    },
    ...(isRegistered(stack) ? [registered(stack)] : []),
  ];
}

export function vaultChecks(stack: Stack, vault: VaultConfig): Check[] {
  return [...(vault.external ? [] : managedChecks(stack, vault)), tokenRequired];
}
