// Makes certificates, and reads what Node's own X509Certificate does not show.
import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  randomBytes,
  X509Certificate,
} from 'node:crypto';
import { isIP } from 'node:net';
import * as asn1 from 'asn1js';
import * as pki from 'pkijs';
import { Failure } from '../errors.ts';
import { addressBytes } from '../net/address.ts';

/** A certificate and its private key, as PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

/** What a CA may vouch for: these domains with all names below them, or any where there are none. */
export interface Limits {
  domains: string[];
  excludesAddresses: boolean;
}

/** Certificates are dated back, for hosts whose clock is a little behind. */
const BACKDATE_MS = 300_000;
const CURVES: Record<string, string> = { prime256v1: 'P-256', secp384r1: 'P-384', secp521r1: 'P-521' };
const OID = { commonName: '2.5.4.3', serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2' };
/** The kinds of a GeneralName. */
const NAME = { dns: 2, address: 7 } as const;
/** The bits of a key's usage: keyCertSign with cRLSign, and digitalSignature. */
const USAGE = {
  ca: { valueHex: Uint8Array.of(0x06), unusedBits: 1 },
  leaf: { valueHex: Uint8Array.of(0x80), unusedBits: 7 },
};

/** The first block of a kind in a PEM file. */
function derOf(pem: string, kind: string): Uint8Array<ArrayBuffer> {
  return new Uint8Array(Buffer.from(new RegExp(`${kind}-----([^-]+)`).exec(pem)?.[1] ?? '', 'base64'));
}

export function parseCertificate(pem: string): pki.Certificate {
  return pki.Certificate.fromBER(derOf(pem, 'CERTIFICATE'));
}

function extensionOf({ extensions }: pki.Certificate, id: string): pki.Extension | undefined {
  return extensions?.find(({ extnID }) => extnID === id);
}

export function readLimits(pem: string): Limits {
  const value = extensionOf(parseCertificate(pem), pki.id_NameConstraints)?.extnValue.getValue();
  const { permittedSubtrees = [], excludedSubtrees = [] } = value ? pki.NameConstraints.fromBER(value) : {};
  const isEvery = (range: asn1.OctetString): boolean => new Uint8Array(range.getValue()).every((byte) => byte === 0);
  return {
    domains: permittedSubtrees.flatMap(({ base }) => (base.type === NAME.dns ? base.value.replace(/^\./, '') : [])),
    excludesAddresses: excludedSubtrees.some(({ base }) => base.type === NAME.address && isEvery(base.value)),
  };
}

const dnsName = (value: string): pki.GeneralName => new pki.GeneralName({ type: NAME.dns, value });
const address = (valueHex: Uint8Array): pki.GeneralName =>
  new pki.GeneralName({ type: NAME.address, value: new asn1.OctetString({ valueHex }) });

function extension(extnID: string, value: asn1.AsnType, critical = false): pki.Extension {
  return new pki.Extension({ extnID, critical, extnValue: value.toBER() });
}

function nameConstraints({ domains, excludesAddresses }: Limits): pki.Extension {
  const subtrees = (names: pki.GeneralName[]): pki.GeneralSubtree[] =>
    names.map((base) => new pki.GeneralSubtree({ base }));
  // An address and a mask of zeros stand for every address of their family.
  const excludedSubtrees = subtrees([address(new Uint8Array(8)), address(new Uint8Array(32))]);
  const lists = { permittedSubtrees: subtrees(domains.map(dnsName)), ...(excludesAddresses && { excludedSubtrees }) };
  return extension(pki.id_NameConstraints, new pki.NameConstraints(lists).toSchema(), true);
}

function caExtensions(limits?: Limits, depth?: { pathLenConstraint: number }): pki.Extension[] {
  return [
    extension(pki.id_BasicConstraints, new pki.BasicConstraints({ cA: true, ...depth }).toSchema(), true),
    extension(pki.id_KeyUsage, new asn1.BitString(USAGE.ca), true),
    ...(limits ? [nameConstraints(limits)] : []),
  ];
}

type Subject = Pick<pki.Certificate, 'subject' | 'subjectPublicKeyInfo'>;

function newSubject(commonName: string): Subject & { key: string } {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const name = new pki.AttributeTypeAndValue({
    type: OID.commonName,
    value: new asn1.Utf8String({ value: commonName }),
  });
  const publicKey = createPublicKey(privateKey).export({ type: 'spki', format: 'der' });
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
    subject: new pki.RelativeDistinguishedNames({ typesAndValues: [name] }),
    subjectPublicKeyInfo: pki.PublicKeyInfo.fromBER(new Uint8Array(publicKey)),
  };
}

function signingKey(pem: string): Promise<CryptoKey> {
  const key = createPrivateKey(pem);
  const namedCurve = CURVES[key.asymmetricKeyDetails?.namedCurve ?? ''];
  if (!namedCurve && key.asymmetricKeyType !== 'rsa')
    throw new Failure(`A CA with an ${key.asymmetricKeyType} key cannot sign here.`, 'Use an RSA or ECDSA key.');
  const algorithm = namedCurve ? { name: 'ECDSA', namedCurve } : { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
  const der = new Uint8Array(key.export({ type: 'pkcs8', format: 'der' }));
  return crypto.subtle.importKey('pkcs8', der, algorithm, false, ['sign']);
}

/** In whole seconds. A year from 2050 on needs the longer form. */
function timeOf(milliseconds: number): pki.Time {
  const value = new Date(Math.floor(milliseconds / 1000) * 1000);
  return new pki.Time({ type: value.getUTCFullYear() < 2050 ? 0 : 1, value });
}

/** Without the signer's certificate, the result is self-signed. */
async function sign(
  { subject, subjectPublicKeyInfo }: Subject,
  seconds: number,
  extensions: pki.Extension[],
  signer: { key: string; certificate?: string },
): Promise<string> {
  const issuer = signer.certificate ? parseCertificate(signer.certificate) : undefined;
  const keyIdentifier = issuer && extensionOf(issuer, pki.id_SubjectKeyIdentifier)?.parsedValue;
  const ownId = createHash('sha1').update(subjectPublicKeyInfo.subjectPublicKey.valueBlock.valueHexView).digest();
  const certificate = new pki.Certificate({
    version: 2,
    serialNumber: new asn1.Integer({ valueHex: Uint8Array.of(1, ...randomBytes(15)) }),
    subject,
    subjectPublicKeyInfo,
    issuer: issuer?.subject ?? subject,
    notBefore: timeOf(Date.now() - BACKDATE_MS),
    notAfter: timeOf(Math.min(Date.now() + seconds * 1000, issuer?.notAfter.value.getTime() ?? Infinity)),
    extensions: [
      ...extensions,
      extension(pki.id_SubjectKeyIdentifier, new asn1.OctetString({ valueHex: ownId })),
      ...(keyIdentifier
        ? [extension(pki.id_AuthorityKeyIdentifier, new pki.AuthorityKeyIdentifier({ keyIdentifier }).toSchema())]
        : []),
    ],
  });
  await certificate.sign(await signingKey(signer.key), 'SHA-256');
  return new X509Certificate(Buffer.from(certificate.toSchema().toBER())).toString();
}

export async function createCa(commonName: string, seconds: number, limits?: Limits): Promise<KeyPair> {
  const { key, ...subject } = newSubject(commonName);
  return { key, certificate: await sign(subject, seconds, caExtensions(limits), { key }) };
}

/** A certificate for the names and addresses, good for servers and clients alike. The first name is its subject. */
export async function issueCertificate(ca: KeyPair, names: string[], seconds: number): Promise<KeyPair> {
  const { key, ...subject } = newSubject(names[0] ?? '');
  const altNames = names.map((name) => (isIP(name) ? address(addressBytes(name)) : dnsName(name)));
  const extensions = [
    extension(pki.id_BasicConstraints, new pki.BasicConstraints().toSchema(), true),
    extension(pki.id_KeyUsage, new asn1.BitString(USAGE.leaf), true),
    extension(pki.id_ExtKeyUsage, new pki.ExtKeyUsage({ keyPurposes: [OID.serverAuth, OID.clientAuth] }).toSchema()),
    extension(pki.id_SubjectAltName, new pki.AltName({ altNames }).toSchema()),
  ];
  return { key, certificate: await sign(subject, seconds, extensions, ca) };
}

/** Answers a request for an intermediate CA, which may sign leaves only, and only within the limits. */
export function signIntermediate(ca: KeyPair, request: string, seconds: number, limits: Limits): Promise<string> {
  const subject = pki.CertificationRequest.fromBER(derOf(request, 'REQUEST'));
  return sign(subject, seconds, caExtensions(limits, { pathLenConstraint: 0 }), ca);
}
