import { recover } from '../../api/recover.ts';
import { listed } from '../../text/words.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { print, printJson, say } from '../style.ts';

export async function run(operands: string[], options: CommonOptions & { gone?: string[] }): Promise<number> {
  const { gone = [] } = options;
  const { changes, checks } = await withConsent('recover', operands, options, (project, scope) =>
    recover(project, { ...scope, gone }),
  );
  const ok = allPassed(checks);
  if (options.json) printJson({ ok, changes, checks });
  else if (changes.length === 0)
    say(
      'No quorum is lost, so there is nothing to recover. `warrenctl apply` mends a host, and `warrenctl remove` takes one out.',
    );
  else {
    print(formatOutcome(changes));
    if (gone.length === 0) print(formatChecks(checks, options.verbose ?? false));
    else say(`Take ${listed(gone)} out of the configuration, add new hosts, and run \`warrenctl apply\`.`);
  }
  return ok ? 0 : 1;
}
