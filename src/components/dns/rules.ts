import { manages, type Rule } from '../../config/rule.ts';
import { CONTAINER_ADDRESS, LOOPBACK, STUB } from './names.ts';

export const dnsRules: Rule[] = [
  function* needsHosts({ dns, hosts }) {
    if (dns && Object.keys(hosts).length === 0) yield { path: ['dns'], message: 'needs at least one entry in hosts' };
  },
  function* makesNoLoop({ dns }) {
    for (const [index, address] of dns?.upstreams.entries() ?? []) {
      if (![LOOPBACK, STUB, CONTAINER_ADDRESS, '127.0.0.54', '::1', '0.0.0.0', '::'].includes(address)) continue;
      yield {
        path: ['dns', 'upstreams', index],
        message: "is the host's own resolver, which would make a forwarding loop",
      };
    }
  },
  function* agreesWithConsul(config) {
    const { dns, consul } = config;
    if (!dns || !consul || !manages(config, 'consul')) return;
    if (dns.domain !== undefined && dns.domain !== consul.domain) {
      yield { path: ['dns', 'domain'], message: `should be left out, since consul.domain is ${consul.domain}` };
    }
    if (dns.port !== undefined && dns.port !== consul.dns_port) {
      yield { path: ['dns', 'port'], message: `should be left out, since consul.dns_port is ${consul.dns_port}` };
    }
  },
];
