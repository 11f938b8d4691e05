// Tries each secret of an earlier state on a live cluster.
import { createPrivateKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BACKUP_USER } from '../../src/components/rabbitmq/names.ts';
import { issueCertificate } from '../../src/crypto/x509.ts';
import { succeeds } from './running.ts';
import type { Site } from './site.ts';

type Values = Record<string, string>;

/** By its key in the state, whether a secret still opens something. One that nothing here knows how to try is an error. */
export async function whatOpens(site: Site, old: Values, host: string): Promise<Record<string, boolean>> {
  const works = async (script) => (await site.on(host, `if (${script}) >/dev/null 2>&1; then echo yes; fi`)) === 'yes';

  async function isAdmitted(certificate: string, key: string) {
    const file = join(site.folder, 'tried.pem');
    writeFileSync(file, certificate + createPrivateKey(key).export({ type: 'pkcs8', format: 'pem' }));
    // With workload identity, Nomad's API asks for no certificate.
    const nomadAsks = await works("grep 'verify_https_client *= true' /etc/nomad.d/nomad.hcl");
    const ports = { 8501: 'consul', 8202: 'vault', ...(nomadAsks && { 4646: 'nomad' }) };
    const urls = site.lab.hosts.flatMap(({ address }) =>
      Object.keys(ports).map((port) => `https://${address}:${port}/v1/`),
    );
    const { stdout } = await site.lab.exec('curl', ['-sk', '--cert', file, '-w', '\nstatus %{http_code}\n', ...urls]);
    return /^status [1-5]/m.test(String(stdout));
  }

  async function unseals(keys: string) {
    const shares = keys.split('\n').map((key) => `vault operator unseal ${key} || :`);
    await site.on(host, 'systemctl restart vault; until vault status | grep -q Sealed; do sleep 1; done');
    const isOpen = await works(`${shares.join('; ')}; vault status`);
    await succeeds(site.start('unseal'));
    return isOpen;
  }

  const login = (prefix) => () =>
    works(`vault write auth/warrenctl/login role_id=${old[`${prefix}role-id`]} secret_id=${old[`${prefix}secret-id`]}`);
  const TRIALS: [RegExp, (value: string, key: string) => Promise<boolean>][] = [
    [/^consul\/gossip-key/, (value) => works(`consul keyring -list | grep -F '${value}'`)],
    [/^nomad\/gossip-key/, (value) => works(`nomad operator gossip keyring list | grep -F '${value}'`)],
    [/^consul\/(management-token|tokens)/, (value) => works(`CONSUL_HTTP_TOKEN=${value} consul acl token read -self`)],
    [/^nomad\/(management|backups)-token/, (value) => works(`NOMAD_TOKEN=${value} nomad acl token self`)],
    [/^(vault\/root|nomad\/vault)-token/, (value) => works(`VAULT_TOKEN=${value} vault token lookup`)],
    [/^vault\/(role|secret)-id/, login('vault/')],
    [/^vault\/backups\//, login('vault/backups/')],
    [
      /^rabbitmq\/backups-password/,
      (value) => works(`curl -fs -u ${BACKUP_USER}:${value} https://rabbitmq.service.consul:15671/api/whoami`),
    ],
    [
      /^tls\/ca\/key/,
      async (key) => {
        const pair = await issueCertificate({ certificate: old['public/tls/ca']!, key }, ['operator.warrenctl'], 600);
        return isAdmitted(pair.certificate, pair.key);
      },
    ],
    [/^tls\//, (value, key) => isAdmitted(old[`public/${key.replace(/\/key$/, '')}`]!, value)],
    [/^vault\/unseal-keys/, unseals],
  ];
  const found: Record<string, boolean> = {};
  for (const [key, value] of Object.entries(old).filter(([name]) => !/^public\/|-until-/.test(name))) {
    const [, trial] = TRIALS.find(([pattern]) => pattern.test(key)) ?? [];
    if (!trial) throw new Error(`Nothing tries the secret ${key}. Does \`rotate all\` replace it?`);
    found[key] = await trial(value, key);
  }
  return found;
}
