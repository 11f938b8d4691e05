import * as z from 'zod';
import { managesAgents, type Rule } from '../../config/rule.ts';
import { ageRecipient, duration } from '../../config/values.ts';

export const schema = z
  .strictObject({
    every: duration
      .refine((seconds) => seconds >= 60 && seconds <= 31 * 86_400, 'should be between 1m and 31d')
      .prefault('24h')
      .describe('How often each server makes an archive. The periods are counted from midnight UTC.'),
    keep: z.int().min(1).max(10_000).default(14).describe('How many archives each server keeps.'),
    recipients: z
      .array(ageRecipient)
      .min(1)
      .optional()
      .describe('The age public keys that the archives are encrypted to. By default, `state.recipients`.'),
    command: z
      .string()
      .regex(/^[^\0]*\S[^\0]*$/, 'should be a command')
      .optional()
      .describe(
        "sh that carries an archive away. It runs as root on the server, with the file's path in `$ARCHIVE`. Plans show it.",
      ),
  })
  .optional()
  .describe('Encrypted archives that the servers make on a timer.');

export const rules: Rule[] = [
  function* hasRecipients({ backups, state }) {
    if (!backups || backups.recipients || state.recipients) return;
    yield {
      path: ['backups'],
      message: 'needs recipients: the age public keys to encrypt to, as `age-keygen -y` prints them',
    };
  },
  function* hasServices(config) {
    if (!config.backups || managesAgents(config)) return;
    yield { path: ['backups'], message: 'needs a consul, vault or nomad section that is not external' };
  },
];
