import { createHash } from 'node:crypto';
import { type Identity, UNSET } from '../../engine/identity.ts';

/** What the user's own settings say of an agent's identity, since they win over the generated ones. */
export function ownSettings(section: string, config: Record<string, unknown> = {}, keys: string[]): Identity {
  // A digest, since a seal's or a storage's settings may hold a credential.
  const shown = (value: unknown): string =>
    typeof value === 'string'
      ? value
      : `settings with the digest ${createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 8)}`;
  return Object.fromEntries(
    keys.map((key) => [`${section}.config.${key}`, config[key] === undefined ? UNSET : shown(config[key])]),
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
