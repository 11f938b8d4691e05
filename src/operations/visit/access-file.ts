import * as z from 'zod';
import { directorySchema } from '../../components/access/directory.ts';
import { label } from '../../config/values.ts';
import { Failure } from '../../errors.ts';
import { json } from '../../text/escape.ts';
import { readOwnFile } from '../own-file.ts';

const FORMAT = 1;

const accessSchema = z.object({
  format: z.literal(FORMAT),
  name: label,
  /** In ISO 8601. */
  expires: z.iso.datetime({ offset: true }),
  secret: z.object({ role_id: z.string(), secret_id: z.string() }),
  /** The agents' CA, as PEM. */
  ca: z.string(),
  /** As it was when the file was issued. Vault has today's. */
  directory: directorySchema,
});

/** A login to a cluster, as `access issue` writes it. */
export type Access = z.output<typeof accessSchema>;

export function accessFile(content: Omit<Access, 'format'>): string {
  return json({ format: FORMAT, ...content });
}

export function askForAnother(name: string): string {
  return `Ask for a new one. Whoever has the state folder runs \`warrenctl access issue ${name} --out FILE\`.`;
}

/** Reads an access file, and refuses one that has expired. */
export async function loadAccess(path: string): Promise<Access> {
  const kind = { kind: 'an access file', format: FORMAT, source: '`warrenctl access issue` writes one.' };
  const access = await readOwnFile(path, kind, accessSchema);
  if (Date.parse(access.expires) > Date.now()) return access;
  throw new Failure(`The access file of ${access.name} expired at ${access.expires}.`, askForAnother(access.name));
}
