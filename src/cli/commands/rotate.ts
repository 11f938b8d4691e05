import { rotate } from '../../api/credentials.ts';
import { type CommonOptions, withScope } from '../options.ts';
import { printJson, say } from '../style.ts';

export async function run(_operands: string[], options: CommonOptions): Promise<number> {
  const { username, resumed } = await withScope([], options, rotate);
  const done = resumed ? 'Finished an interrupted change of' : 'Changed';
  if (options.json) printJson({ ok: true, username, resumed });
  else say(`${done} the password of ${username}, in Vault and in RabbitMQ. \`warrenctl credentials\` shows it.`);
  return 0;
}
