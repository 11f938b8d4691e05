import { fetchBackup, listBackups } from '../../api/archives.ts';
import { backup } from '../../api/backup.ts';
import { UsageFailure } from '../../errors.ts';
import { ageOf, sizeOf } from '../../text/words.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

type Options = CommonOptions & { out?: string; recipient?: string[]; list?: boolean; fetch?: string | true };

async function list(options: Options): Promise<number> {
  const archives = await withScope([], options, listBackups);
  const lines = archives.map(
    ({ name, bytes, created }) => `${name}  ${sizeOf(bytes).padStart(9)}  ${ageOf(created)} ago`,
  );
  return conclude(options, { ok: true, archives }, lines.join('\n') || 'No server has an archive.');
}

async function fetch(options: Options): Promise<number> {
  const name = options.fetch === true || options.fetch === 'latest' ? undefined : options.fetch;
  const result = await withScope([], options, (project, scope) =>
    fetchBackup(project, { ...scope, name, file: options.out }),
  );
  const text = `Wrote ${result.file}, from ${result.archive.host}. It holds no keys: a restore needs the state folder too.`;
  return conclude(options, { ok: true, ...result }, wrapped(text));
}

export async function run(operands: string[], options: Options): Promise<number> {
  if ((options.list || options.fetch) && operands.length > 0)
    throw new UsageFailure("--list and --fetch take no component: a server's archive holds them all.");
  if (options.list) return list(options);
  if (options.fetch) return fetch(options);
  const result = await withScope(operands, options, (project, scope) =>
    backup(project, { ...scope, file: options.out, recipients: options.recipient }),
  );
  const { file, saved, external } = result;
  const lines = [
    `Wrote ${file}: ${['the state', ...saved].join(', ')}.`,
    saved.includes('rabbitmq') && "It holds RabbitMQ's definitions, and no messages.",
    external.length > 0 && `Not backed up, since warrenctl does not run them: ${external.join(', ')}.`,
    external.includes('vault') && "The CA and the brokers' secrets are in that Vault, and so not in this backup.",
  ];
  return conclude(options, { ok: true, ...result }, wrapped(lines.filter(Boolean).join('\n')));
}
