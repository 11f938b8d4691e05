import type { ApiResource } from '../../engine/resources.ts';
import { nomadApi } from './client.ts';
import { KEYS_PATH } from './names.ts';

const KEYRING = '/v1/operator/keyring';

/** A key from before Nomad 1.7 goes on signing with EdDSA after an upgrade, and Consul would let no service register. */
export const signingKey: ApiResource = {
  kind: 'Nomad',
  name: 'signing key',
  async observe(run) {
    const api = await nomadApi(run);
    const keyring = await api.find<{ KeyID: string; State: string }[]>(`${KEYRING}/keys`);
    const active = keyring?.find(({ State }) => State === 'active');
    // A cluster that has no key yet makes one of the right kind.
    if (!active) return undefined;
    const published = await api.find<{ keys: { kid: string; alg: string }[] }>(KEYS_PATH);
    if (published?.keys.some(({ kid, alg }) => kid === active.KeyID && alg === 'RS256')) return undefined;
    return { action: 'rotate', note: 'Consul accepts only RS256', perform: () => api.call('PUT', `${KEYRING}/rotate`) };
  },
};
