import type { Rule } from '../../config/rule.ts';

export const dnsRules: Rule[] = [
  function* needsHosts({ dns, hosts }) {
    if (dns && Object.keys(hosts).length === 0) yield { path: ['dns'], message: 'needs at least one entry in hosts' };
  },
];
