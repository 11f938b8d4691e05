import { createHash, createPrivateKey } from 'node:crypto';
import * as asn1 from 'asn1js';
import * as pki from 'pkijs';
import { certificatesIn } from './limits.ts';
import { parseCertificate } from './x509.ts';

/** A client's key and certificate, its issuer and the roots to trust, as PEM. */
export interface Identity {
  alias: string;
  key: string;
  certificate: string;
  issuer: string;
  root: string;
}

const OID = {
  keyBag: '1.2.840.113549.1.12.10.1.2',
  certificateBag: '1.2.840.113549.1.12.10.1.3',
  friendlyName: '1.2.840.113549.1.9.20',
  localKeyId: '1.2.840.113549.1.9.21',
  /** Java trusts only a certificate that has this attribute. */
  trustedFor: '2.16.840.1.113894.746875.1.1',
  anyPurpose: '2.5.29.37.0',
};
/** OpenSSL's default. The password is random, so more would add nothing. */
const ITERATIONS = 2048;

const bytesOf = (buffer: Buffer): ArrayBuffer => new Uint8Array(buffer).buffer;
const attribute = (type: string, value: asn1.AsnType): pki.Attribute => new pki.Attribute({ type, values: [value] });
const named = (value: string): pki.Attribute => attribute(OID.friendlyName, new asn1.BmpString({ value }));

function certificateBag(pem: string, bagAttributes?: pki.Attribute[]): pki.SafeBag {
  const bagValue = new pki.CertBag({ parsedValue: parseCertificate(pem) });
  return new pki.SafeBag({ bagId: OID.certificateBag, bagValue, ...(bagAttributes && { bagAttributes }) });
}

async function keyBag(pem: string, password: ArrayBuffer, bagAttributes: pki.Attribute[]): Promise<pki.SafeBag> {
  const der = createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });
  const bagValue = new pki.PKCS8ShroudedKeyBag({ parsedValue: pki.PrivateKeyInfo.fromBER(bytesOf(der)) });
  await bagValue.makeInternalValues({
    password,
    contentEncryptionAlgorithm: { name: 'AES-CBC', length: 256 } as pki.ContentEncryptionAlgorithm,
    hmacHashAlgorithm: 'SHA-256',
    iterationCount: ITERATIONS,
  });
  // PKI.js cuts long content into pieces, which DER does not allow.
  bagValue.encryptedData = new asn1.OctetString({ valueHex: bagValue.encryptedData.getValue() });
  return new pki.SafeBag({ bagId: OID.keyBag, bagValue, bagAttributes });
}

/** A PKCS#12 file with AES-256 and SHA-256. For Java it is both the key store and the trust store. */
export async function packPkcs12(identity: Identity, passphrase: string): Promise<Uint8Array> {
  const password = bytesOf(Buffer.from(passphrase));
  const valueHex = bytesOf(createHash('sha256').update(identity.certificate).digest());
  const pair = [named(identity.alias), attribute(OID.localKeyId, new asn1.OctetString({ valueHex }))];
  const trusted = attribute(OID.trustedFor, new asn1.ObjectIdentifier({ value: OID.anyPurpose }));
  const contents = [
    [await keyBag(identity.key, password, pair)],
    [
      certificateBag(identity.certificate, pair),
      ...(identity.issuer === identity.root ? [] : [certificateBag(identity.issuer)]),
      ...certificatesIn(identity.root).map((root, index) => certificateBag(root, [named(`ca${index || ''}`), trusted])),
    ],
  ];
  const safeContents = contents.map((safeBags) => ({ privacyMode: 0, value: new pki.SafeContents({ safeBags }) }));
  const authenticatedSafe = new pki.AuthenticatedSafe({ parsedValue: { safeContents } });
  await authenticatedSafe.makeInternalValues({ safeContents: contents.map(() => ({})) });
  const file = new pki.PFX({ parsedValue: { integrityMode: 0, authenticatedSafe } });
  await file.makeInternalValues({
    password,
    iterations: ITERATIONS,
    pbkdf2HashAlgorithm: 'SHA-256',
    hmacHashAlgorithm: 'SHA-256',
  });
  return new Uint8Array(file.toSchema().toBER());
}
