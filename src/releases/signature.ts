import type { PublicKey, VerifyMessageResult } from 'openpgp';
import { Failure, messageOf } from '../errors.ts';
import type { ReleaseFiles } from './publishers.ts';

const KEY_BLOCK = /-----BEGIN PGP PUBLIC KEY BLOCK-----[^]*?-----END PGP PUBLIC KEY BLOCK-----/g;

export const DISTRUST = 'Nothing was installed. The file is damaged or was changed: fetch it again from the publisher.';

/** Fails unless the pinned key signed the checksums. */
export async function checkSignature(
  files: ReleaseFiles,
  content: { checksums: Buffer; signature: Buffer; key: Buffer },
): Promise<void> {
  const key = await pinnedKey(files, content.key);
  const { createMessage, readSignature, verify } = await import('openpgp');
  try {
    const armoredSignature = content.signature.toString();
    const signature = await (armoredSignature.includes('-----BEGIN PGP SIGNATURE-----')
      ? readSignature({ armoredSignature })
      : readSignature({ binarySignature: content.signature }));
    const { signatures } = await verify({
      message: await createMessage({ binary: content.checksums }),
      signature,
      verificationKeys: key,
      format: 'binary',
      // Extending a key's life replaces its self-signatures, which are then younger than the releases it signed.
      // These two accept that whatever the date, which leaves expiry to be checked here.
      date: null,
      config: { allowInsecureVerificationWithReformattedKeys: true },
    });
    await Promise.any(signatures.map((each) => checkMadeInTime(each, key)));
  } catch (error) {
    const cause = messageOf(error instanceof AggregateError ? (error.errors[0] ?? 'there is no signature') : error);
    throw new Failure(`${files.checksums} is not signed by the key ${files.fingerprint}: ${cause}.`, DISTRUST);
  }
}

/** A key that has expired since still vouches for the releases of its time. */
async function checkMadeInTime(result: VerifyMessageResult['signatures'][number], key: PublicKey): Promise<void> {
  await result.verified;
  const made = (await result.signature).packets[0]?.created;
  const signers = [key, await key.getSigningKey(result.keyID, null)];
  const ends = await Promise.all(signers.map((signer) => signer.getExpirationTime()));
  if (!ends.every((end) => Number(made) < Number(end))) throw new Error('The key had expired when it signed');
}

/** Every copy of the pinned key in the file as one, since an expired copy may stand before the current one. */
async function pinnedKey(files: ReleaseFiles, file: Buffer): Promise<PublicKey> {
  const { readKeys } = await import('openpgp');
  const blocks = file.toString().match(KEY_BLOCK);
  const readings = blocks?.map((armoredKeys) => readKeys({ armoredKeys })) ?? [readKeys({ binaryKeys: file })];
  const keys = (await Promise.allSettled(readings)).flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
  const fingerprints = keys.map((key) => key.getFingerprint().toUpperCase());
  const [first, ...copies] = keys.filter((_key, index) => fingerprints[index] === files.fingerprint);
  if (!first) {
    throw new Failure(
      `${files.key} should hold the key ${files.fingerprint} but holds ${fingerprints.join(', ') || 'no key'}.`,
      "Nothing was installed. Use the publisher's key file, or pin your site's own key in downloads.fingerprints.",
    );
  }
  let merged = first.toPublic();
  for (const copy of copies) merged = await merged.update(copy.toPublic());
  return merged;
}
