import { settingsAt } from '../../config/host-settings.ts';
import { agentRules, type Rule } from '../../config/rule.ts';
import { platformFacts } from '../../host/platforms.ts';
import { glibcOf } from '../../releases/needs.ts';
import { atLeast } from '../../version.ts';
import { stackFolderAt } from './volumes.ts';

export const nomadRules: Rule[] = [
  ...agentRules('nomad', () => '1.1'),

  function* offersAreWorkers({ hosts }) {
    for (const [name, { roles, nomad }] of Object.entries(hosts)) {
      if (!nomad || roles.includes('worker')) continue;
      for (const key of ['class', 'meta', 'volumes'] as const)
        if (Object.keys(nomad[key] ?? {}).length > 0)
          yield { path: ['hosts', name, 'nomad', key], message: 'needs the role worker' };
    }
  },

  function* volumesAreApart(config) {
    const brokers = config.rabbitmq?.volume ?? 'rabbitmq';
    for (const [name, { nomad }] of Object.entries(config.hosts)) {
      const path = ['hosts', name, 'nomad'];
      const isBrokers = "is the brokers' volume. Choose another name";
      if (settingsAt(nomad?.config, ['client', 'host_volume', brokers]).length > 0)
        yield { path: [...path, 'config', 'client', 'host_volume', brokers], message: isBrokers };
      for (const [volume, own] of Object.entries(nomad?.volumes ?? {})) {
        const taken = stackFolderAt(own.path);
        if (volume === brokers) yield { path: [...path, 'volumes', volume], message: isBrokers };
        if (taken)
          yield {
            path: [...path, 'volumes', volume, 'path'],
            message: `overlaps ${taken}, which is the stack's own. Choose a folder such as /srv/${volume}`,
          };
      }
    }
  },

  function* releaseRunsOnHosts({ nomad, hosts }) {
    if (!nomad?.version || nomad.external || nomad.binary) return;
    const needed = glibcOf({ product: 'nomad', version: nomad.version }) ?? '0';
    for (const [name, { platform = '', roles }] of Object.entries(hosts)) {
      const facts = roles.length > 0 ? platformFacts(platform) : undefined;
      const isTooOld = platform === 'ubuntu-16.04' && !atLeast('2.23', needed);
      if (facts?.os !== 'alpine' && !(facts && isTooOld)) continue;
      const reason = isTooOld ? `glibc ${needed}, and it has 2.23` : 'glibc, and Alpine has musl';
      const message = `is ${platform}, which cannot be a server or a worker: Nomad's release needs ${reason}. Take its roles away, or set nomad.binary to a build for it`;
      yield { path: ['hosts', name, 'platform'], message };
    }
  },
];
