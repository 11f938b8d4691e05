// Reads what `docker save` writes, in the layouts from before and since Docker 25.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import * as z from 'zod';
import { tarEntries } from '../../archive/tar.ts';
import { codeOf, Failure, messageOf } from '../../errors.ts';
import { listed } from '../../text/words.ts';
import { fullName } from './reference.ts';
import { linuxArchitectures, platform } from './registry.ts';

const MOST_KEPT = 2 ** 20;

export interface TarFile {
  sha256: string;
  /** Only that of a small file is kept. */
  content: Buffer | undefined;
}

async function isGzipped(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(2), 0, 2, 0).finally(() => file.close());
  return buffer.readUInt16BE() === 0x1f_8b;
}

async function readFiles(source: AsyncIterable<Buffer>): Promise<Map<string, TarFile>> {
  const files = new Map<string, TarFile>();
  const links = new Map<string, string>();
  for await (const { name, size, target, content } of tarEntries(source)) {
    const [hash, isKept] = [createHash('sha256'), size <= MOST_KEPT];
    const pieces: Uint8Array[] = [];
    for await (const piece of content) {
      hash.update(piece);
      if (isKept) pieces.push(piece);
    }
    // Docker before 25 saves a repeated layer as a symbolic link.
    if (target) links.set(name, target);
    else files.set(name, { sha256: hash.digest('hex'), content: isKept ? Buffer.concat(pieces) : undefined });
  }
  for (const [name, target] of links) {
    const file = files.get(target);
    if (file) files.set(name, file);
  }
  return files;
}

/** The files in a tar file, which may be gzipped. Nothing is unpacked. Throws with the reason why it is not whole. */
async function readTar(path: string): Promise<Map<string, TarFile>> {
  const isPacked = await isGzipped(path);
  const file = createReadStream(path, { highWaterMark: 2 ** 20 });
  const source = isPacked ? createGunzip({ chunkSize: 2 ** 20 }) : file;
  // A failure on either side reaches the reader through `source`.
  if (source !== file) pipeline(file, source as NodeJS.WritableStream).catch(() => {});
  return readFiles(source).finally(() => source.destroy());
}

const savedImage = () =>
  z.object({ Config: z.string(), RepoTags: z.array(z.string()).nullish(), Layers: z.array(z.string()) });
const imageConfig = () => platform().extend({ rootfs: z.object({ diff_ids: z.array(z.string()).default([]) }) });

/** Undefined for a file that is something else. */
function parsed<T>(shape: z.ZodType<T>, file: TarFile | undefined): T | undefined {
  try {
    return shape.parse(JSON.parse(file?.content?.toString() ?? ''));
  } catch {
    return undefined;
  }
}

/** A file's digest is in its name or, for a layer of the older layout, in the image's configuration. */
function damagedPart(
  files: Map<string, TarFile>,
  { Config, Layers }: z.output<ReturnType<typeof savedImage>>,
): string | undefined {
  const layerIds = parsed(imageConfig(), files.get(Config))?.rootfs.diff_ids ?? [];
  return [Config, ...Layers].find((name) => {
    const digest = files.get(name)?.sha256;
    return !digest || !(name.includes(digest) || layerIds.includes(`sha256:${digest}`));
  });
}

/** The architectures for which an archive holds an image. Throws unless it holds that image whole. */
export async function checkArchive(path: string, image: string): Promise<string[]> {
  const cure = `Make it with \`docker save --output FILE ${image}\`, and name that file in rabbitmq.image_archive.`;
  const files = await readTar(path).catch((error: unknown) => {
    const reason = codeOf(error).startsWith('Z_') ? `its gzip is damaged (${messageOf(error)})` : messageOf(error);
    throw new Failure(`The image archive ${path} cannot be read: ${reason}.`, cure);
  });
  const saved = parsed(z.array(savedImage()), files.get('manifest.json'));
  if (!saved)
    throw new Failure(
      `The image archive ${path} is not from \`docker save\`: it has no manifest.json of images.`,
      cure,
    );
  const own = saved.find(({ RepoTags }) => RepoTags?.some((name) => fullName(name) === fullName(image)));
  if (!own) {
    const names = saved.flatMap(({ RepoTags }) => RepoTags ?? []);
    throw new Failure(
      `The image archive ${path} should hold ${image} but holds ${names.length > 0 ? listed(names) : 'no named image'}.`,
      `Set rabbitmq.image to the name in the archive, or make another with \`docker save --output FILE ${image}\`.`,
    );
  }
  const damaged = damagedPart(files, own);
  if (damaged) throw new Failure(`The image archive ${path} is damaged: ${damaged} is missing or has changed.`, cure);
  // An image that was saved for several platforms has only one of them in manifest.json.
  const candidates = saved.length === 1 ? [...files.values()] : [files.get(own.Config)];
  return linuxArchitectures(candidates.map((file) => parsed(imageConfig(), file)));
}
