import { isIP } from 'node:net';
import * as z from 'zod';

const YEAR = 365.25 * 86_400;
const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, y: YEAR };
const LABEL = '[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?';
const DOMAIN = new RegExp(`^${LABEL}(?:\\.${LABEL})*$`);

/** A length of time, parsed into seconds. */
export const duration = z
  .string()
  .regex(/^(?:\d+[smhdy])+$/, 'should be a duration with a unit, such as 90s, 15m, 720h, 30d or 10y')
  .transform((text) =>
    [...text.matchAll(/(\d+)(\w)/g)].reduce(
      (sum, [, count, unit]) => sum + Number(count) * (SECONDS[unit ?? ''] ?? 0),
      0,
    ),
  );

/** How long a certificate or a login lasts. */
export const lifetime = duration.refine(
  (seconds) => seconds >= 60 && seconds <= 100 * YEAR,
  'should be between 1m and 100y',
);

/** Seconds in the largest unit that divides them. */
export function formatDuration(seconds: number): string {
  const [unit, size] = Object.entries(SECONDS).findLast(([, each]) => seconds % each === 0) ?? ['s', 1];
  return `${seconds / size}${unit}`;
}

/** A name that is also a DNS label. */
export const label = z.string().regex(new RegExp(`^${LABEL}$`), 'should be lower-case letters, digits and hyphens');
export const domain = z.string().max(200).regex(DOMAIN, 'should be a lower-case DNS name, such as example.internal');
export const port = z.int().min(1).max(65_535);
export const ipAddress = z.string().refine((text) => isIP(text) !== 0, 'should be an IP address');
export const version = z.string().regex(/^\d+\.\d+\.\d+(?:[-+][\w.]+)?$/, 'should be a version such as 2.0.3');
export const pathSegment = z.string().regex(/^\w[\w.-]*$/, 'should be letters, digits, dots, hyphens and underscores');

/** A file or folder on the operator's machine. Loading makes it absolute, from the file that names it. */
export const localPath = z.string().min(1).meta({ localPath: true });

/** Whether text starts with a scheme, and so is no path. */
export function isUrl(text: string): boolean {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(text);
}

function isHttpUrl(text: string): boolean {
  return /^https?:\/\/[^\s?#]+$/.test(text) && URL.canParse(text);
}

const httpAddress = z
  .string()
  .refine(isHttpUrl, 'should be an http or https URL, such as https://vault.example.internal:8200');

export const urlOrFolder = z
  .string()
  .min(1)
  .refine((text) => !isUrl(text) || isHttpUrl(text), 'should be an http or https URL, or the path of a folder')
  .meta({ localPath: true });

export const external = z
  .strictObject({ address: httpAddress.describe('Where its API answers.') })
  .optional()
  .describe(
    'Names a service that already runs. Its token and CA come from the usual environment variables. Whether it is set is fixed once the cluster has data.',
  );

export const binary = localPath.optional().describe('Install this executable instead of downloading the release.');

const anyJson = z.json();

/** `fixed` names the settings that are part of the cluster's identity. */
export function agentConfig(fixed: string): z.ZodDefault<z.ZodRecord<z.ZodString, z.ZodJSONSchema>> {
  return z
    .record(z.string(), anyJson)
    .default({})
    .describe(
      `Further settings in the program's own JSON form, written to a file beside the generated ones. Fixed once the cluster has data: ${fixed}.`,
    );
}

/** A section's `version`, and the default that stands in for it. `defaultVersion` is there only where the file names none. */
export function withVersion<Section extends { version?: string }>(
  section: Section,
  fallback: string,
): Section & { version: string; defaultVersion?: string } {
  return { ...section, version: section.version ?? fallback, ...(!section.version && { defaultVersion: fallback }) };
}

export const allowedFiles = z
  .array(z.string().regex(/^[^/\p{Cc}]+$/u, "should be a file's name, without its folder"))
  .default([])
  .describe('The names of your own files that the program may load from its configuration folder.');

/** What a host can have of its own for an agent. */
export const ownAgentKeys = {
  config: z.record(z.string(), anyJson).default({}).describe("Laid over the section's `config`, on this host alone."),
  allow_files: allowedFiles.describe("Beside the section's `allow_files`."),
};

export const owner = z.string().regex(/^\d+:\d+$/, 'should be uid:gid, such as "999:999"');

export const ageRecipient = z
  .string()
  .regex(/^age1[02-9ac-hj-np-z]{58}$/, 'should be an age public key, as `age-keygen -y` prints it');
