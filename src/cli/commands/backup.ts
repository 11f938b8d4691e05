import { backup } from '../../api/backup.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { printJson, say } from '../style.ts';

export async function run(
  operands: string[],
  options: CommonOptions & { out?: string; recipient?: string[] },
): Promise<number> {
  const result = await withScope(operands, options, (project, { components, progress }) =>
    backup(project, { components, progress, file: options.out, recipients: options.recipient }),
  );
  const { file, saved, external } = result;
  const lines = [
    `Wrote ${file}: ${['the state', ...saved].join(', ')}.`,
    saved.includes('rabbitmq') && "It holds RabbitMQ's definitions, and no messages.",
    external.length > 0 && `Not backed up, since warrenctl does not run them: ${external.join(', ')}.`,
    external.includes('vault') && "The CA and the brokers' secrets are in that Vault, and so not in this backup.",
  ];
  if (options.json) printJson({ ok: true, ...result });
  else say(lines.filter(Boolean).join('\n'));
  return 0;
}
