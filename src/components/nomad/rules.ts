import { agentRules, type Rule } from '../../config/rule.ts';
import { platformFacts } from '../../host/platforms.ts';
import { glibcOf } from '../../releases/needs.ts';
import { atLeast } from '../../version.ts';

export const nomadRules: Rule[] = [
  ...agentRules('nomad', () => '1.1'),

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
