import { SocketAddress } from 'node:net';

/** No name has a colon. Node's own test costs a short run milliseconds, to compile its expression. */
function isIPv6(host: string): boolean {
  return host.includes(':');
}

/** `host:port`, with the brackets that an IPv6 address needs. */
export function hostAndPort(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The address that listens on every interface, of the family that `address` is in. */
export function anyAddress(address: string): string {
  return isIPv6(address) ? '::' : '0.0.0.0';
}

/** An IPv6 address has many spellings. */
export function sameAddress(one: string | undefined, other: string | undefined): boolean {
  const plain = (address: string): string =>
    isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;
  return one !== undefined && other !== undefined && plain(one) === plain(other);
}

/** The 4 or 16 bytes of an address. */
export function addressBytes(address: string): Uint8Array {
  if (!isIPv6(address)) return Uint8Array.from(address.split('.'), Number);
  // A URL has only groups of hex digits, also where the address ends in an IPv4 one.
  const halves = new URL(`http://[${address}]`).hostname.slice(1, -1).split('::');
  const [head = '', tail = ''] = halves.map((half) =>
    half
      .split(':')
      .map((group) => group.padStart(4, '0'))
      .join(''),
  );
  return Buffer.from(head + tail.padStart(32 - head.length, '0'), 'hex');
}

/** The host of `host:port`. */
export function withoutPort(place: string): string {
  return place.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
}
