import type { Stack } from '../../engine/stack.ts';

/** Everything that warrenctl does in Vault, as a policy. `+` for a mount stands for any. */
export function operatorPolicy(
  { render }: Stack,
  mounts: { root_mount: string; mount: string; kv_mount: string },
  isOwn: boolean,
): string {
  return render('vault/policy-warrenctl.hcl.hbs', {
    root: mounts.root_mount,
    mount: mounts.mount,
    kv: mounts.kv_mount,
    isOwn,
  });
}

/** The cure for an external Vault's token that lacks a permission. */
export function neededPolicy(stack: Stack): string {
  const policy = operatorPolicy(
    stack,
    stack.config.pki ?? { root_mount: 'pki', mount: 'pki_int', kv_mount: 'secret' },
    false,
  );
  return `VAULT_TOKEN must be valid, and this policy covers all that warrenctl does:\n\n${policy.replace(/^#.*\n/, '')}`;
}
