import type { Path } from '../../config/faults.ts';
import { suggestion } from '../../config/nearest.ts';
import { hostsWith, manages, type Rule } from '../../config/rule.ts';
import { formatDuration } from '../../config/values.ts';
import { isPermitted } from '../../crypto/limits.ts';
import { listed } from '../../text/words.ts';
import { atLeast } from '../../version.ts';
import { nomadFeatures } from '../nomad/versions.ts';
import { stackDomains } from '../pki/names.ts';
import { isLatest } from '../../programs/docker/reference.ts';
import { listenersOf } from './plugins.ts';
import { type SectionRule, topologyRules } from './topology/rules.ts';
import { taggedVersion } from './versions.ts';

const OLDEST = '3.13.5';
/** A common name has 64 characters, and an application's starts with `app-`. */
const LONGEST_NAME = 60;
/** Nomad may ask for the next when a twentieth of the life is left, and it takes up to 7 s to be served. */
const SHORTEST_CERTIFICATE = 180;
const LONGEST_LEASE = 768 * 3600;

const OWNED: [RegExp, string][] = [
  [/^listeners\.tcp|^(?:management|prometheus)\.tcp\./, 'the brokers listen only with TLS'],
  [/^default_(?:user|pass)$/, "the administrator's login is kept in Vault"],
  [/^loopback_users/, 'warrenctl keeps guest out'],
  [/^cluster_formation\.peer_discovery_backend$/, 'the brokers find each other through Consul'],
  [/^ssl_options\.(?:certfile|keyfile|cacertfile)$/, "the brokers' certificates come from Vault"],
  [/^ssl_options\.(?:verify|fail_if_no_peer_cert)$/, 'use rabbitmq.client_certificates'],
];

const RULES: SectionRule[] = [
  function* enoughWorkers(rabbitmq, config) {
    if (!manages(config, 'nomad')) return;
    const workers = hostsWith(config, 'worker').length;
    if (workers === 0) yield { path: [], message: 'needs a host with the role worker' };
    else if ((rabbitmq.nodes ?? 0) > workers) {
      const have = workers === 1 ? '1 host has' : `${workers} hosts have`;
      const message = `is ${rabbitmq.nodes}, but only ${have} the role worker, and each broker needs its own`;
      yield { path: ['nodes'], message };
    }
  },

  function* enoughHosts(rabbitmq) {
    if (!rabbitmq.hosts) return;
    const { hosts, nodes = 1 } = rabbitmq;
    const path = ['hosts'];
    for (const [index, name] of hosts.entries())
      if (hosts.indexOf(name) < index) yield { path: [...path, index], message: `names ${name} a second time` };
    if (hosts.length < nodes) yield { path, message: `should name at least ${nodes}, one for each broker` };
  },

  function* hostsAreWorkers(rabbitmq, config) {
    if (!rabbitmq.hosts || !manages(config, 'nomad')) return;
    const workers = hostsWith(config, 'worker');
    for (const [index, name] of rabbitmq.hosts.entries()) {
      if (workers.length === 0 || workers.includes(name)) continue;
      const message = Object.hasOwn(config.hosts, name)
        ? `is ${name}, which does not have the role worker`
        : `is ${name}, which is not in hosts. ${suggestion(name, workers)}`;
      yield { path: ['hosts', index], message };
    }
  },

  function* certificatesEndFirst(rabbitmq, { pki }) {
    if (!pki) return;
    const lives: [Path, number][] = [[['certificate_ttl'], rabbitmq.certificate_ttl]];
    for (const [name, { ttl }] of Object.entries(rabbitmq.applications))
      lives.push([['applications', name, 'ttl'], ttl]);
    for (const [path, life] of lives) {
      if (life < pki.intermediate_ttl) continue;
      const [own, issuer] = [life, pki.intermediate_ttl].map(formatDuration);
      const message = `is ${own} and would outlive its CA. Make it shorter than pki.intermediate_ttl, ${issuer}`;
      yield { path, message };
    }
  },

  function* renewalHasTime(rabbitmq) {
    if (rabbitmq.certificate_ttl >= SHORTEST_CERTIFICATE) return;
    const message = `should be ${formatDuration(SHORTEST_CERTIFICATE)} or more, or a certificate may end before the next is served`;
    yield { path: ['certificate_ttl'], message };
  },

  function* applicationsFit(rabbitmq) {
    for (const [name, { login, ttl }] of Object.entries(rabbitmq.applications)) {
      const path = ['applications', name];
      if (name.length > LONGEST_NAME)
        yield { path, message: `is over ${LONGEST_NAME} characters, which is too long for a certificate's name` };
      if (login === 'vault' && ttl > LONGEST_LEASE) {
        const message = `is over ${formatDuration(LONGEST_LEASE)}, when Vault ends a login. Shorten it, or use login: certificate`;
        yield { path: [...path, 'ttl'], message };
      }
    }
  },

  ...topologyRules,

  function* jobsCanBeTold(rabbitmq, { nomad }) {
    for (const [name, { jobs, namespace }] of Object.entries(rabbitmq.applications)) {
      const path = ['applications', name];
      if (namespace !== undefined && jobs.length === 0) yield { path: [...path, 'namespace'], message: 'needs jobs' };
      if (jobs.length > 0 && nomad && !nomadFeatures(nomad.version).variables)
        yield { path: [...path, 'jobs'], message: `needs Nomad 1.4 or later, not ${nomad.version}` };
    }
  },

  function* namesAreTheCas(rabbitmq, config) {
    if (!config.pki) return;
    const domains = stackDomains(config);
    for (const [index, name] of rabbitmq.names.entries()) {
      if (isPermitted(name, domains)) continue;
      const message = `is ${name}, and the CA is valid only for ${listed(domains)}. Choose a name below one of them or, before the first apply, add its domain to pki.permitted_domains`;
      yield { path: ['names', index], message };
    }
  },

  function* settingsAreTheUsers(rabbitmq) {
    for (const key of Object.keys(rabbitmq.config)) {
      const listeners = listenersOf(rabbitmq).map(({ plugin }): [RegExp, string] => [
        new RegExp(`^${plugin}\\.(?:listeners\\.|tcp\\.|ssl\\.(?:listener|port|\\w+file)$)`),
        'warrenctl gives the plugin its listener, with TLS only',
      ]);
      const reason = [...OWNED, ...listeners].find(([keys]) => keys.test(key))?.[1];
      if (reason) yield { path: ['config', key], message: `cannot be set: ${reason}` };
    }
  },

  function* certificatesHoldEverywhere(rabbitmq) {
    if (rabbitmq.client_certificates !== 'required') return;
    for (const { plugin } of listenersOf(rabbitmq).filter(({ path }) => path)) {
      const message = `has ${plugin}, which rabbitmq.conf cannot make ask for a certificate. Take it out, or set rabbitmq.client_certificates to optional`;
      yield { path: ['plugins'], message };
    }
  },

  function* imageHasOneSource(rabbitmq) {
    const key = rabbitmq.image_archive ? 'image_archive' : rabbitmq.registry_login && 'registry_login';
    if (!key) return;
    if (!rabbitmq.image || rabbitmq.defaultImage) {
      yield { path: [key], message: 'needs rabbitmq.image, to name the image that it is for' };
    } else if (rabbitmq.image_archive && (isLatest(rabbitmq.image) || rabbitmq.image.includes('@'))) {
      const message = 'should have a tag other than latest, and no digest, or Nomad will not use the image_archive';
      yield { path: ['image'], message };
    }
    if (rabbitmq.image_archive && rabbitmq.registry_login)
      yield { path: ['registry_login'], message: 'cannot go with image_archive, which needs no registry' };
  },

  function* isRecentEnough(rabbitmq) {
    const version = rabbitmq.version ?? (rabbitmq.image ? taggedVersion(rabbitmq.image) : undefined);
    // A tag such as 3.13 follows the newest release of its series.
    if (version === undefined || atLeast(`${version}.999`, OLDEST)) return;
    yield {
      path: [rabbitmq.version ? 'version' : 'image'],
      message: `should be RabbitMQ ${OLDEST} or later, not ${version}`,
    };
  },
];

export const rabbitmqRules = RULES.map(
  (rule): Rule =>
    function* (config) {
      if (!config.rabbitmq) return;
      for (const problem of rule(config.rabbitmq, config)) yield { ...problem, path: ['rabbitmq', ...problem.path] };
    },
);
