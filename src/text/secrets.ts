/** The names under which Consul, Vault and Nomad take a token, a key or a password. */
const SECRET =
  /^(?:.*_)?(?:token|secret|password|pin|encrypt)$|^(?:.*_)?(?:secret|access|private|api|license|current|previous|account)_?key$|^(?:secret_id|auth|authorization)$|^connection_(?:url|string)$/i;

/** A value that holds one among other things, such as the settings of a cloud's auto-join. */
const WITHIN = /\b\w*(?:secret|token|password|api_key)\w*=\S/i;

/** A value that only says where the secret is. */
const POINTER = /^(?:file|env):\/\//;

/** Replaces each secret among a program's settings by what `replace` gives for its path. */
function mapSecrets(
  value: unknown,
  replace: (path: (string | number)[]) => string,
  path: (string | number)[] = [],
): unknown {
  if (Array.isArray(value)) return value.map((item, index) => mapSecrets(item, replace, [...path, index]));
  if (typeof value === 'object' && value !== null)
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, mapSecrets(item, replace, [...path, key])]),
    );
  const names = path.filter((step) => typeof step === 'string');
  const isSecret = names.includes('tokens') || SECRET.test(names.at(-1) ?? '');
  if (typeof value !== 'string' || value === '' || POINTER.test(value)) return value;
  return isSecret || WITHIN.test(value) ? replace(path) : value;
}

export function secretPaths(settings: unknown): (string | number)[][] {
  const paths: (string | number)[][] = [];
  mapSecrets(settings, (path) => String(paths.push(path)));
  return paths;
}

/** A JSON file's text without its secrets. Of one that does not parse, nothing is shown. */
export function maskSecrets(text: string): string {
  try {
    return `${JSON.stringify(
      mapSecrets(JSON.parse(text), () => '[secret]'),
      null,
      2,
    )}\n`;
  } catch {
    return '[not JSON, not shown]\n';
  }
}
