import { recover } from '../../api/recover.ts';
import { listed } from '../../text/words.ts';
import { formatOutcome } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude, wrapped } from '../style.ts';

const NOTHING_LOST =
  'No quorum is lost, so there is nothing to recover. `warrenctl apply` mends a host, and `warrenctl remove` takes one out.';

export async function run(operands: string[], options: CommonOptions & { gone?: string[] }): Promise<number> {
  const { gone = [] } = options;
  const { changes, checks } = await withConsent('recover', operands, options, (project, scope) =>
    recover(project, { ...scope, gone }),
  );
  const result = { ok: allPassed(checks), changes, checks };
  if (changes.length === 0) return conclude(options, result, wrapped(NOTHING_LOST));
  const next = `Take ${listed(gone)} out of the configuration, add new hosts, and run \`warrenctl apply\`.`;
  const ending = gone.length > 0 ? wrapped(next) : formatChecks(checks, options.verbose);
  return conclude(options, result, `${formatOutcome(changes)}\n${ending}`);
}
