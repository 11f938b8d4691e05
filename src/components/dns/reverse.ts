import { isIP } from 'node:net';

/** The 32 hexadecimal digits of an IPv6 address. */
function nibbles(address: string): string[] {
  // URL rewrites a trailing IPv4 part in hexadecimal.
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(''), ...tail];
  return groups.flatMap((group) => group.padStart(4, '0').split(''));
}

/** The name under which an address or a network is looked up in reverse. Undefined for what no one name covers. */
export function reverseZone(network: string): string | undefined {
  const [, address = '', prefix] = /^([\da-f.:]+)(?:\/([1-9]\d*))?$/i.exec(network) ?? [];
  if (!isIP(address)) return undefined;
  const [parts, bits, suffix] =
    isIP(address) === 4 ? [address.split('.'), 8, 'in-addr.arpa'] : [nibbles(address), 4, 'ip6.arpa'];
  const count = prefix ? Number(prefix) / bits : parts.length;
  if (!Number.isInteger(count) || count > parts.length) return undefined;
  return [...parts.slice(0, count).toReversed(), suffix].join('.');
}
