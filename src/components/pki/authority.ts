import type { ApiResource } from '../../engine/resources.ts';
import type { Run } from '../../engine/run.ts';
import type { Stack } from '../../engine/stack.ts';
import { Failure } from '../../errors.ts';
import { isPermitted, limitsOf } from '../../crypto/limits.ts';
import { unlessRefused } from '../../net/api.ts';
import { listed } from '../../text/words.ts';
import { vaultApi } from '../vault/client.ts';
import { vaultAddress } from '../vault/names.ts';
import { heldInMount } from '../vault/others.ts';
import { findMount, MANAGED, permitted, vaultEntry, vaultMount } from '../vault/resources.ts';
import { chainOf } from './chain.ts';
import { caName, isDue, makeRoot, newIntermediate } from './making.ts';
import { isReplacingRoot } from './marks.ts';
import { stackDomains } from './names.ts';
import type { PkiConfig } from './schema.ts';

/** Whether a mount has a CA. Throws if that one may not vouch for the stack's names, since no client would accept them. */
async function hasCa(run: Run, mount: string): Promise<boolean> {
  const chain = await chainOf(run, mount);
  for (const { domains } of isReplacingRoot(run) ? [] : await limitsOf(chain)) {
    const outside = stackDomains(run.config).filter((name) => !isPermitted(name, domains));
    if (domains.length === 0 || outside.length === 0) continue;
    throw new Failure(
      `The CA in Vault's mount ${mount} is valid only for ${listed(domains)}, and not for ${listed(outside)}.`,
      'Nothing was changed. Put pki.domain and pki.permitted_domains back. Or add the domain to pki.permitted_domains, with no other edit, and run `warrenctl rotate root-ca`.',
    );
  }
  return chain.length > 0;
}

function rootCa(pki: PkiConfig): ApiResource {
  const [path, commonName] = [`${pki.root_mount}/config/ca`, caName(pki, 'Root')];
  return {
    kind: 'root CA',
    name: pki.root_mount,
    async observe(run) {
      if (await hasCa(run, pki.root_mount)) return undefined;
      const perform = async (): Promise<void> => makeRoot(run, await vaultApi(run), commonName);
      return permitted(run, [path], { action: 'create', note: commonName, perform });
    },
  };
}

function intermediateCa(pki: PkiConfig): ApiResource {
  return {
    kind: 'intermediate CA',
    name: pki.mount,
    async observe(run) {
      const [exists, isOld] = await Promise.all([hasCa(run, pki.mount), isDue(run, pki)]);
      return exists && !isOld ? undefined : newIntermediate(run, pki, !exists);
    },
  };
}

/** A resource that is left out while `skips` holds. */
function unless(skips: (run: Run) => Promise<boolean>, resource: ApiResource): ApiResource {
  return { ...resource, observe: async (run) => ((await skips(run)) ? undefined : resource.observe(run)) };
}

/** A root stays for as long as others issue from the intermediate below it. */
function keptForIntermediate({ mount }: PkiConfig, resource: ApiResource): ApiResource {
  return {
    ...resource,
    async undo(run, purge) {
      const pending = await resource.undo?.(run, purge);
      if (!pending?.irreversible || !(await findMount(run, 'mounts', mount))) return pending;
      const others = await unlessRefused(heldInMount(run, mount, 'pki'), 403);
      return others?.length === 0
        ? pending
        : { action: 'keep', note: `${mount} stays, and chains to it`, perform: async () => {} };
    },
  };
}

/** A setting that goes with its mount. An adopted mount keeps its own. */
function mountSetting(kind: string, mount: string, name: string, fields: object): ApiResource {
  const isAdopted = async (run: Run): Promise<boolean> =>
    ((await findMount(run, 'mounts', mount)) ?? { description: MANAGED }).description !== MANAGED;
  const entry = vaultEntry({ kind, name: mount, path: `${mount}/config/${name}`, fields });
  return { ...unless(isAdopted, entry), undo: undefined };
}

/** Where certificates say that their CA and its revocation list are. */
function urls(stack: Stack, mount: string): ApiResource {
  const base = `${vaultAddress(stack)}/v1/${mount}`;
  const fields = { issuing_certificates: [`${base}/ca`], crl_distribution_points: [`${base}/crl`] };
  return mountSetting('URL setting', mount, 'urls', fields);
}

/** A list that has expired stops nobody, and Vault may be down for long. So it lasts as long as the CA. */
function lastingList({ mount, intermediate_ttl }: PkiConfig): ApiResource {
  return mountSetting('revocation setting', mount, 'crl', {
    expiry: `${Math.max(Math.ceil(intermediate_ttl / 3600), 72)}h`,
  });
}

/** The root and the intermediate CA. A CA that is there already is adopted. */
export function authorityResources(stack: Stack, pki: PkiConfig): ApiResource[] {
  const mount = (path: string, seconds: number): ApiResource =>
    vaultMount('mounts', path, { type: 'pki', config: { max_lease_ttl: `${seconds}s` } });
  // An adopted intermediate has its root elsewhere.
  const needsNoRoot = async (run: Run): Promise<boolean> =>
    (await chainOf(run, pki.mount)).length > 0 && (await chainOf(run, pki.root_mount)).length === 0;
  const root = pki.root ? [] : [mount(pki.root_mount, pki.root_ttl), urls(stack, pki.root_mount), rootCa(pki)];
  return [
    ...root.map((resource) => keptForIntermediate(pki, unless(needsNoRoot, resource))),
    mount(pki.mount, pki.intermediate_ttl),
    urls(stack, pki.mount),
    lastingList(pki),
    intermediateCa(pki),
  ];
}
