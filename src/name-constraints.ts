// X.509 name constraints, by hand: the library that reads certificates takes longer to load than a whole plan.
import { X509Certificate } from 'node:crypto';

export const NAME_CONSTRAINTS = '2.5.29.30';
const ID = Buffer.from([0x55, 0x1d, 0x1e]);
const TAGS = { sequence: 0x30, extensions: 0xa3, permitted: 0xa0, excluded: 0xa1, dnsName: 0x82, address: 0x87 };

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

/** What a new CA may vouch for: these domains, with all names below them. */
export interface Limits {
  domains: string[];
  excludesAddresses: boolean;
}

/** The extension's value. An address and a mask of zeros stand for every address of their family. */
export function constraintsFor({ domains, excludesAddresses: excludes }: Limits): Buffer {
  const subtrees = (list: number, tag: number, values: Buffer[]): Buffer =>
    encode(list, Buffer.concat(values.map((value) => encode(TAGS.sequence, encode(tag, value)))));
  const names = domains.map((domain) => Buffer.from(domain));
  const excluded = excludes ? [subtrees(TAGS.excluded, TAGS.address, [Buffer.alloc(8), Buffer.alloc(32)])] : [];
  return encode(TAGS.sequence, Buffer.concat([subtrees(TAGS.permitted, TAGS.dnsName, names), ...excluded]));
}

function constrained(pem: string, list: number, kind: number): Buffer[] {
  const [signed] = inside(itemsIn(new X509Certificate(pem).raw)[0]);
  const extensions = inside(inside(inside(signed).find(({ tag }) => tag === TAGS.extensions))[0]).map(inside);
  const value = extensions.find(([id]) => id?.body.equals(ID))?.at(-1);
  const subtrees = inside(inside(inside(value)[0]).find(({ tag }) => tag === list));
  return subtrees.flatMap((subtree) => inside(subtree).flatMap(({ tag, body }) => (tag === kind ? [body] : [])));
}

/** The domains that a CA may vouch for. Undefined where it may vouch for any. */
export function permittedDomains(pem: string): string[] | undefined {
  const names = constrained(pem, TAGS.permitted, TAGS.dnsName);
  return names.length > 0 ? names.map((name) => name.toString().replace(/^\./, '')) : undefined;
}

export function excludesAddresses(pem: string): boolean {
  return constrained(pem, TAGS.excluded, TAGS.address).some((range) => range.every((byte) => byte === 0));
}

export function isPermitted(name: string, domains: string[]): boolean {
  return domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
}
