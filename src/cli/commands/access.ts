import { basename } from 'node:path';
import { issueAccess, listAccess, revokeAccess } from '../../operations/access.ts';
import { sh } from '../../text/escape.ts';
import { listed } from '../../text/words.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, formatTable, prose, wrapped } from '../style.ts';

const day = (time: string): string => `${time.slice(0, 16).replace('T', ' ')} UTC`;

export const commands = {
  async issue([name = '']: string[], options: CommonOptions & { out: string }): Promise<number> {
    const result = await withScope([], options, (project, scope) => issueAccess(project, name, scope));
    const text = prose(
      `Wrote ${result.file}, for ${name} as ${result.role}, until ${day(result.expires)}. Hand it over as you would a password.`,
      `With it: \`warrenctl status --access ${sh(basename(result.file))}\``,
    );
    return conclude(options, { ok: true, ...result }, text);
  },

  async list(_: string[], options: CommonOptions): Promise<number> {
    const people = await withScope([], options, listAccess);
    const rows = people.map(({ name, role, namespaces, files }) => [
      name,
      role
        ? [role, ...(namespaces.length > 0 ? [`in ${listed(namespaces)}`] : [])].join(' ')
        : 'revoked by the next apply',
      String(files.length),
      files
        .map(({ expires }) => day(expires))
        .sort()
        .at(-1) ?? '-',
    ]);
    return conclude(
      options,
      { ok: true, people },
      rows.length > 0 ? formatTable(['name', 'role', 'files', 'until'], rows) : 'Nobody has access.',
    );
  },

  async revoke([name = '']: string[], options: CommonOptions): Promise<number> {
    const { changes } = await withScope([], options, (project, scope) => revokeAccess(project, name, scope));
    return conclude(
      options,
      { ok: true, changes },
      wrapped(`Revoked ${name}: every file, and every login that came from one.`),
    );
  },
};
