// X.509 name constraints, by hand: the library that reads certificates takes longer to load than a whole plan.
import { X509Certificate } from 'node:crypto';

export const NAME_CONSTRAINTS = '2.5.29.30';
const ID = Buffer.from([0x55, 0x1d, 0x1e]);
const TAGS = { sequence: 0x30, extensions: 0xa3, permitted: 0xa0, dnsName: 0x82 };

interface Item {
  tag: number;
  body: Buffer;
}

/** The DER items that stand one after another in `bytes`. */
function itemsIn(bytes: Buffer | undefined): Item[] {
  if (!bytes?.length) return [];
  const first = bytes.readUInt8(1);
  const extra = first < 0x80 ? 0 : first - 0x80;
  const end = 2 + extra + (extra > 0 ? bytes.readUIntBE(2, extra) : first);
  return [{ tag: bytes.readUInt8(0), body: bytes.subarray(2 + extra, end) }, ...itemsIn(bytes.subarray(end))];
}

const inside = (item: Item | undefined): Item[] => itemsIn(item?.body);

function encode(tag: number, body: Buffer): Buffer {
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

/** The value of the extension that permits just these domains, with all names below them. */
export function permitting(domains: string[]): Buffer {
  const subtrees = domains.map((domain) => encode(TAGS.sequence, encode(TAGS.dnsName, Buffer.from(domain))));
  return encode(TAGS.sequence, encode(TAGS.permitted, Buffer.concat(subtrees)));
}

/** The domains that a CA may vouch for. Undefined where it may vouch for any. */
export function permittedDomains(pem: string): string[] | undefined {
  const [signed] = inside(itemsIn(new X509Certificate(pem).raw)[0]);
  const extensions = inside(inside(inside(signed).find(({ tag }) => tag === TAGS.extensions))[0]).map(inside);
  const value = extensions.find(([id]) => id?.body.equals(ID))?.at(-1);
  const subtrees = inside(inside(inside(value)[0]).find(({ tag }) => tag === TAGS.permitted));
  const names = subtrees.flatMap((subtree) => inside(subtree).filter(({ tag }) => tag === TAGS.dnsName));
  return names.length > 0 ? names.map(({ body }) => body.toString().replace(/^\./, '')) : undefined;
}

export function isPermitted(name: string, domains: string[]): boolean {
  return domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
}
