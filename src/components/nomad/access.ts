// What is made in Nomad itself, once its servers run.
import type { ApiResource } from '../../engine/resources.ts';
import { aclBootstrap } from '../agent/acl-bootstrap.ts';
import { tlsPaths } from '../agent/certificates.ts';
import { nomadCluster, nomadOf } from './client.ts';
import { NOMAD } from './names.ts';

export function nomadBootstrap(): ApiResource {
  const { ca, certificate, key } = tlsPaths(NOMAD.folder);
  const tls = `-ca-cert=${ca} -client-cert=${certificate} -client-key=${key}`;
  return aclBootstrap(nomadCluster, `${NOMAD.binary} acl bootstrap -address=https://127.0.0.1:${NOMAD.port} ${tls}`);
}

/** Those of them that Nomad does not have from the start. */
export function nomadNamespaces(names: string[]): ApiResource[] {
  return [...new Set(names)].filter((name) => name !== 'default').map(nomadNamespace);
}

function nomadNamespace(name: string): ApiResource {
  return {
    kind: 'Nomad namespace',
    name,
    async observe(run) {
      if (await nomadOf(run).hasNamespace(name)) return undefined;
      return { action: 'create', perform: () => nomadOf(run).createNamespace(name) };
    },
  };
}

/** A key from before Nomad 1.7 goes on signing with EdDSA after an upgrade, and Consul would let no service register. */
export const signingKey: ApiResource = {
  kind: 'Nomad',
  name: 'signing key',
  async observe(run) {
    const nomad = nomadOf(run);
    const active = await nomad.activeKey();
    // A cluster that has no key yet makes one of the right kind.
    if (!active || (await nomad.publishedKeys()).some(({ kid, alg }) => kid === active && alg === 'RS256'))
      return undefined;
    return { action: 'rotate', note: 'Consul accepts only RS256', perform: () => nomad.rotateKey() };
  },
};
