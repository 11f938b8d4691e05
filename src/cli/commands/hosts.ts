import type { ComponentName } from '../../config/components.ts';
import { destroy } from '../../operations/destroy.ts';
import { reboot } from '../../operations/reboot.ts';
import { recover } from '../../operations/recover.ts';
import { remove } from '../../operations/remove.ts';
import { isStateless } from '../../components/index.ts';
import { restart } from '../../operations/restart.ts';
import { listed } from '../../text/words.ts';
import { formatOutcome, formatPlan } from '../changes.ts';
import { allPassed, formatChecks } from '../checks.ts';
import { type CommonOptions, withConsent } from '../options.ts';
import { conclude, prose, wrapped } from '../style.ts';

const NOTHING_LOST =
  'No quorum is lost, so there is nothing to recover. `warrenctl apply` mends a host, and `warrenctl remove` takes one out.';

export const commands = {
  async destroy(operands: string[], options: CommonOptions & { purge?: boolean }): Promise<number> {
    const changes = await withConsent(operands, options, destroy, options.purge ? 'Data will be lost for good.' : '');
    const keptData = !options.purge && (operands.length === 0 || !operands.every(isStateless));
    const outcome = `${formatOutcome(changes)}${keptData ? '\nData was kept; --purge removes it too.' : ''}`;
    return conclude(options, { ok: true, changes }, changes.length > 0 ? outcome : 'Nothing to remove.');
  },

  async remove([host = '']: string[], options: CommonOptions & { purge?: boolean }): Promise<number> {
    const warning = options.purge ? `The data on ${host} will be lost for good.` : '';
    const { changes, wasReached } = await withConsent(
      [],
      options,
      (project, scope) => remove(project, host, scope),
      warning,
    );
    if (options.dryRun) return conclude(options, { ok: true, changes, wasReached }, formatPlan(changes));
    const notes = prose(
      !wasReached &&
        `${host} was not reached, so its disk still holds the cluster's keys. Wipe it before it runs again.`,
      wasReached && !options.purge && 'Its data was kept; --purge removes it too.',
      `Take ${host} out of the configuration, or the next apply adds it again. Then run \`warrenctl apply\`.`,
    );
    return conclude(options, { ok: true, changes, wasReached }, `${formatOutcome(changes)}\n${notes}`);
  },

  async reboot(_: string[], options: CommonOptions & { run?: string }): Promise<number> {
    const result = await withConsent([], { ...options, command: options.run }, reboot);
    const { rebooted, skipped } = result;
    const text = `Rebooted ${listed(rebooted)}.${skipped.length > 0 ? ` No reboot was needed on ${listed(skipped)}.` : ''}`;
    return conclude(options, { ok: true, ...result }, wrapped(text));
  },

  async restart(operands: string[], options: CommonOptions): Promise<number> {
    const { changes, checks } = await withConsent(operands, options, (project, scope) =>
      restart(project, operands[0] as ComponentName, scope),
    );
    return conclude(
      options,
      { ok: allPassed(checks), changes, checks },
      `${formatOutcome(changes)}\n${formatChecks(checks, options.verbose)}`,
    );
  },

  async recover(operands: string[], options: CommonOptions & { gone?: string[] }): Promise<number> {
    const { gone = [] } = options;
    const { changes, checks } = await withConsent(operands, { ...options, gone }, recover);
    const result = { ok: allPassed(checks), changes, checks };
    if (changes.length === 0) return conclude(options, result, wrapped(NOTHING_LOST));
    const next = `Take ${listed(gone)} out of the configuration, add new hosts, and run \`warrenctl apply\`.`;
    const ending = gone.length > 0 ? wrapped(next) : formatChecks(checks, options.verbose);
    return conclude(options, result, `${formatOutcome(changes)}\n${ending}`);
  },
};
