import { createHash } from 'node:crypto';
import { settingsAt } from '../../config/host-settings.ts';
import { type Identity, UNSET } from '../../engine/identity.ts';

/** What the user's own settings say of a program's identity, since they win over the generated ones. */
export function ownSettings(section: string, config: object | undefined, paths: (string | string[])[]): Identity {
  // A digest, since a storage's settings may hold a credential.
  const shown = (value: unknown): string =>
    typeof value === 'object'
      ? `settings with the digest ${createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 8)}`
      : String(value);
  return Object.fromEntries(
    paths
      .map((path) => [path].flat())
      .map((path) => [[section, 'config', ...path].join('.'), settingsAt(config, path).map(shown).join(', ') || UNSET]),
  );
}

export function ownership(section: string, settings: { external?: object } | undefined): Identity {
  return { [`${section}.external`]: settings?.external ? 'set' : UNSET };
}

/** Reads an identity from a generated file: for each key of the configuration, the name that the file has it under. */
export function settingsIn(names: Record<string, string>): (text: string) => Identity {
  return (text) =>
    Object.fromEntries(
      Object.entries(names).flatMap(([key, name]) => {
        const value = new RegExp(`^ *${name} *= "(.*)"$`, 'm').exec(text)?.[1];
        return value === undefined ? [] : [[key, value]];
      }),
    );
}
