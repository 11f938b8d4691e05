import { remarksOn, warningsOf } from '../../project/warnings.ts';
import { type CommonOptions, openProject } from '../options.ts';
import { conclude, warn } from '../style.ts';

export const commands = {
  async validate(_: string[], options: CommonOptions): Promise<number> {
    const { config } = await openProject(options);
    for (const remark of remarksOn(config)) warn(`Warning: ${remark}`);
    const warnings = [...warningsOf(config), ...remarksOn(config)];
    return conclude(options, { ok: true, ...(warnings.length > 0 && { warnings }) }, 'The configuration is valid.');
  },
};
