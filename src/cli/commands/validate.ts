import { warningsOf } from '../../project/warnings.ts';
import { type CommonOptions, openProject } from '../options.ts';
import { conclude } from '../style.ts';

export const commands = {
  async validate(_: string[], options: CommonOptions): Promise<number> {
    const warnings = warningsOf((await openProject(options)).config);
    return conclude(options, { ok: true, ...(warnings.length > 0 && { warnings }) }, 'The configuration is valid.');
  },
};
