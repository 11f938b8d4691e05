import type { PublicKey } from 'openpgp';
import { Failure, messageOf } from '../errors.ts';
import type { ReleaseFiles } from './publishers.ts';

const KEY_BLOCK = /-----BEGIN PGP PUBLIC KEY BLOCK-----[^]*?-----END PGP PUBLIC KEY BLOCK-----/g;
const CLOCK_SKEW_MS = 24 * 3600 * 1000;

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
    await verify({
      message: await createMessage({ binary: content.checksums }),
      signature,
      verificationKeys: key,
      expectSigned: true,
      format: 'binary',
      date: new Date(Date.now() + CLOCK_SKEW_MS),
      // Extending a key's life replaces its self-signatures, which are then younger than the releases it signed.
      // For those this asks that the key be valid now instead.
      config: { allowInsecureVerificationWithReformattedKeys: true },
    });
  } catch (error) {
    const cause = messageOf(error).replace('Error verifying signed message: ', '');
    throw new Failure(`${files.checksums} is not signed by the key ${files.fingerprint}: ${cause}.`, DISTRUST);
  }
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
