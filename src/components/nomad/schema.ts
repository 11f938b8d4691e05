import * as z from 'zod';
import { agentConfig, binary, external, label, version } from '../../config/values.ts';

export const nomadSchema = z.strictObject({
  version: version
    .default('2.0.4')
    .describe('The release to install. For an external Nomad it is needed only offline.'),
  binary,
  external,
  region: label.default('global').describe("Nomad's region."),
  namespace: label
    .optional()
    .describe("The namespace of the brokers' job: `default`, or `NOMAD_NAMESPACE` for an external Nomad."),
  config: agentConfig,
});

export type NomadConfig = z.output<typeof nomadSchema>;
