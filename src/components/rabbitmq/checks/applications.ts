import { shared } from '../../../async.ts';
import type { Check, Finding } from '../../../engine/component.ts';
import type { Run } from '../../../engine/run.ts';
import { messageOf, Unavailable } from '../../../errors.ts';
import { unlessRefused } from '../../../net/api.ts';
import { listed } from '../../../text/words.ts';
import { missingFrom } from '../../agent/checks.ts';
import { pkiOf } from '../../pki/names.ts';
import type { Vault } from '../../../programs/vault/client.ts';
import { vaultApi } from '../../vault/client.ts';
import { logIn } from '../cluster/amqp.ts';
import { type Broker, management, requireBrokers } from '../cluster/management.ts';
import { loginPath } from '../access/vault-logins.ts';
import { formerAccess } from '../access/applications.ts';
import { clientCertificate, getsCertificate, type Grant, loginOf, vaultAs } from '../access/grant.ts';
import { jobResources } from '../access/jobs/resources.ts';
import { appNames, BROKER_ROLE, clientDnsName, ENGINE_SECRET, passwordPath, SECRETS } from '../names.ts';
import { type Application, type RabbitmqConfig, virtualHostsOf } from '../schema.ts';
import { describeUser, readUser, wantedUser } from '../access/users.ts';
import { rabbitCheck } from './cluster.ts';

const CURE = 'Run `warrenctl apply rabbitmq`.';
/** What a check takes from Vault ends by itself after this, should the run die. */
const PROBE_SECONDS = 60;

/** One application, as Vault lets it act. */
interface Trial {
  run: Run;
  name: string;
  application: Application;
  vault: Vault;
  brokers: [Broker, ...Broker[]];
  /** Asked for once, since Vault makes a user for it. */
  login(): Promise<Grant['login']>;
}

type Probe = (trial: Trial) => Promise<Finding | undefined>;

const logsIn: Probe = async ({ run, name, application, vault, login, brokers: [broker] }) => {
  try {
    const [issued, own] = await Promise.all([
      getsCertificate(run.config, application) && clientCertificate(run, vault, name, PROBE_SECONDS),
      login(),
    ]);
    const certificate = issued ? { cert: issued.certificate + issued.issuer, key: issued.key } : {};
    for (const virtualHost of Object.keys(application.permissions))
      await logIn(run, broker, { ...own, certificate, virtualHost });
    return undefined;
  } catch (error) {
    if (error instanceof Unavailable) throw error;
    const anew = ` If that changes nothing, disable Vault's mount ${appNames(name).engine} and apply again.`;
    return {
      was: `refused: ${messageOf(error).replace(/\.$/, '')}`,
      cure: application.login === 'vault' ? CURE + anew : CURE,
    };
  }
};

const hasOnlyItsPermissions: Probe = async ({ run, name, application, login, brokers }) => {
  const own = (await login())?.username ?? appNames(name).user;
  const user = await readUser(management(run, brokers), own);
  if (!user) return { was: `without the user ${own}`, cure: CURE };
  const found = describeUser(user);
  return found === wantedUser(application)
    ? undefined
    : { was: `given ${JSON.stringify(JSON.parse(found))}`, cure: CURE };
};

/**
 * The other applications whose paths are tried. A policy without a pattern allows only those that it names. The next in
 * the list is always tried, so what Vault allows every token is found too.
 */
async function othersFor(run: Run, name: string): Promise<string[]> {
  const all = Object.keys(run.config.rabbitmq?.applications ?? {});
  const policy = (await (await vaultApi(run)).policy(appNames(name).policy)) ?? '';
  const next = all[(all.indexOf(name) + 1) % all.length];
  const mayReach = (other: string): boolean => other === next || /[*+\\]/.test(policy) || policy.includes(other);
  return [...all.filter((other) => other !== name && mayReach(other)), `${name}-2`];
}

const isConfined: Probe = async ({ run, name, vault }) => {
  const { mount, domain, kv_mount: kv } = pkiOf(run.config);
  const { role, engine } = appNames(name);
  const paths = [
    ...[...Object.values(SECRETS), ENGINE_SECRET].map((path) => `${kv}/data/${path}`),
    ...(await othersFor(run, name)).flatMap((other) => [
      `${mount}/issue/${appNames(other).role}`,
      loginPath(other),
      `${kv}/data/${passwordPath(other)}`,
    ]),
    `${mount}/issue/${BROKER_ROLE}`,
    `${mount}/roles/${role}`,
    `${engine}/roles/${name}`,
  ];
  const granted = await vault.capabilities(paths);
  const allowed = paths.filter((path) => granted[path]?.some((capability) => capability !== 'deny'));
  const asAdministrator = vault.issueCertificate(mount, role, {
    common_name: 'admin',
    exclude_cn_from_sans: true,
    alt_names: clientDnsName(domain),
    ttl: '1s',
  });
  if (await unlessRefused(asAdministrator, 400, 403)) allowed.push("a certificate in another user's name");
  return allowed.length > 0 ? { was: `allowed ${listed(allowed)}`, cure: CURE } : undefined;
};

const PROBES: [id: string, should: string, probe: Probe][] = [
  ['rabbitmq.application-login', 'it should get in to each of its virtual hosts with what Vault gives it', logsIn],
  ['rabbitmq.application-permissions', 'it should have just the permissions that it names', hasOnlyItsPermissions],
  ['rabbitmq.application-policy', 'Vault should deny it all but its own login and certificate', isConfined],
];

/** Runs every probe with one token. */
async function tryOut(run: Run, name: string, application: Application): Promise<ReturnType<Probe>[]> {
  const brokers = await run.once(tryOut, () => shared(() => requireBrokers(run)))();
  const vault = await vaultAs(run, name, PROBE_SECONDS);
  let login: ReturnType<Trial['login']> | undefined;
  const trial = {
    run,
    name,
    application,
    vault,
    brokers,
    login: () => (login ??= loginOf(run, vault, name, application.login)),
  };
  const findings = PROBES.map(([, , probe]) => probe(trial));
  await Promise.allSettled(findings);
  await vault.revokeToken();
  return findings;
}

/** The checks share a trial. One that looks again begins another. */
function checksOf(name: string, application: Application): Check[] {
  let latest: { findings: ReturnType<typeof tryOut>; readBy: Set<string> } | undefined;
  return PROBES.map(([id, should], index) => ({
    id,
    subject: `application ${name}`,
    should,
    async probe(run) {
      if (!latest || latest.readBy.has(id)) latest = { findings: tryOut(run, name, application), readBy: new Set() };
      latest.readBy.add(id);
      return (await latest.findings)[index];
    },
  }));
}

function jobsCheck(name: string, application: Application): Check {
  return {
    id: 'rabbitmq.application-jobs',
    subject: `application ${name}`,
    should: 'Vault should give its credentials to its jobs, and to no others',
    async probe(run) {
      const wrong = await run.onEach(jobResources(run.stack, name, application), async (resource) =>
        (await resource.observe(run)) ? [`${resource.kind} ${resource.name}`] : [],
      );
      return wrong.flat().length > 0 ? { was: `changed in ${listed(wrong.flat())}`, cure: CURE } : undefined;
    },
  };
}

export function applicationChecks(section: RabbitmqConfig): Check[] {
  const { applications } = section;
  return [
    rabbitCheck('virtual-hosts', 'each virtual host should be running', async (run) => {
      const running = (await management(run).virtualHosts())
        .filter(({ cluster_state = {} }) => !Object.values(cluster_state).includes('stopped'))
        .map(({ name }) => name);
      return missingFrom(virtualHostsOf(section), running, `${CURE} One that is there but stopped is in the logs.`);
    }),
    rabbitCheck('former-applications', 'only the applications in the configuration should have access', async (run) => {
      const pending = await formerAccess(applications).observe(run);
      return pending && { was: `left with ${pending.note}`, cure: CURE };
    }),
    ...Object.entries(applications).flatMap(([name, application]) => [
      ...checksOf(name, application),
      ...(application.jobs.length > 0 ? [jobsCheck(name, application)] : []),
    ]),
  ];
}
