import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { Failure } from './errors.ts';
import { constraintsFor, type Limits, NAME_CONSTRAINTS } from './name-constraints.ts';

import 'reflect-metadata';
import * as x509 from '@peculiar/x509';

/** A certificate and its private key, as PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

/** Certificates are dated back, for hosts whose clock is a little behind. */
const BACKDATE_MS = 300_000;
const CURVES: Record<string, string> = { prime256v1: 'P-256', secp384r1: 'P-384', secp521r1: 'P-521' };
const CA_USAGE = x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign;

function newKey(): string {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  }) as string;
}

function publicKeyOf(key: string): x509.PublicKey {
  return new x509.PublicKey(new Uint8Array(createPublicKey(key).export({ type: 'spki', format: 'der' })));
}

function algorithmOf(key: KeyObject): Algorithm {
  const namedCurve = CURVES[key.asymmetricKeyDetails?.namedCurve ?? ''];
  if (namedCurve) return { name: 'ECDSA', namedCurve, hash: 'SHA-256' } as Algorithm;
  if (key.asymmetricKeyType === 'rsa') return { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' } as Algorithm;
  throw new Failure(`A CA with an ${key.asymmetricKeyType} key cannot sign here.`, 'Use an RSA or ECDSA key.');
}

interface Draft {
  subject: x509.Name | string;
  publicKey: x509.PublicKey;
  seconds: number;
  extensions: x509.Extension[];
}

/** Signs with the issuer's key. Without the issuer's certificate, the result is self-signed. */
async function sign(draft: Draft, issuerKey: string, issuerCertificate?: string): Promise<string> {
  const key = createPrivateKey(issuerKey);
  const algorithm = algorithmOf(key);
  const issuer = issuerCertificate ? new x509.X509Certificate(issuerCertificate) : undefined;
  const issuerId = issuer?.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const der = new Uint8Array(key.export({ type: 'pkcs8', format: 'der' }));
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    subject: draft.subject,
    issuer: issuer?.subjectName ?? draft.subject,
    notBefore: new Date(Date.now() - BACKDATE_MS),
    notAfter: new Date(Math.min(Date.now() + draft.seconds * 1000, issuer?.notAfter.getTime() ?? Infinity)),
    publicKey: draft.publicKey,
    signingKey: await crypto.subtle.importKey('pkcs8', der, algorithm, false, ['sign']),
    signingAlgorithm: algorithm,
    extensions: [
      ...draft.extensions,
      await x509.SubjectKeyIdentifierExtension.create(draft.publicKey),
      ...(issuerId ? [new x509.AuthorityKeyIdentifierExtension(issuerId)] : []),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

function caExtensions(limits?: Limits, pathLength?: number): x509.Extension[] {
  return [
    new x509.BasicConstraintsExtension(true, pathLength, true),
    new x509.KeyUsagesExtension(CA_USAGE, true),
    ...(limits ? [new x509.Extension(NAME_CONSTRAINTS, true, new Uint8Array(constraintsFor(limits)))] : []),
  ];
}

export async function createCa(commonName: string, seconds: number, limits?: Limits): Promise<KeyPair> {
  const key = newKey();
  const draft = { subject: `CN=${commonName}`, publicKey: publicKeyOf(key), seconds, extensions: caExtensions(limits) };
  return { key, certificate: await sign(draft, key) };
}

/** A certificate for the names and addresses, good for servers and clients alike. The first name is its subject. */
export async function issueCertificate(ca: KeyPair, names: string[], seconds: number): Promise<KeyPair> {
  const key = newKey();
  const extensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
    new x509.SubjectAlternativeNameExtension(
      names.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value })),
    ),
  ];
  const draft = { subject: `CN=${names[0]}`, publicKey: publicKeyOf(key), seconds, extensions };
  return { key, certificate: await sign(draft, ca.key, ca.certificate) };
}

/** Answers a request for an intermediate CA, which may sign leaves only, and only within the limits. */
export function signIntermediate(ca: KeyPair, request: string, seconds: number, limits: Limits): Promise<string> {
  const { subjectName: subject, publicKey } = new x509.Pkcs10CertificateRequest(request);

  return sign({ subject, publicKey, seconds, extensions: caExtensions(limits, 0) }, ca.key, ca.certificate);
}
