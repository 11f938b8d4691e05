/** One word for POSIX sh, quoted only where it has to be. */
export function sh(text: string): string {
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** An HCL literal. `${` and `%{` are written with \u escapes, which HCL 1 (agents) and HCL 2 (jobs) read alike. */
export function hcl(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(hcl).join(', ')}]`;
  if (typeof value !== 'string') return JSON.stringify(value);
  const escaped = value.replace(/["\\]|\p{Cc}|[$%](?=[$%]*\{)/gu, (character) =>
    '"\\'.includes(character) ? `\\${character}` : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return `"${escaped}"`;
}

/** An HCL 2 heredoc that holds exactly `text`, which must end in a newline. */
export function heredoc(text: string): string {
  let marker = 'EOT';
  while (text.includes(marker)) marker += '_';
  // Only a single sign can be doubled, and a carriage return has no place in a heredoc. These go in as strings.
  const body = text.replace(/[$%]+(?=\{)|[$%]*\r/g, (found) =>
    found === '$' || found === '%' ? found + found : `\${${hcl(found)}}`,
  );
  return `<<${marker}\n${body}${marker}`;
}

/** HCL 2 composes the characters of every string, a job's templates among them: e and an accent become é. */
function survivesHcl(text: string): boolean {
  return text === text.normalize();
}

/** A string literal inside a Go template action. */
export function goString(text: string): string {
  const literal = JSON.stringify(text);
  if (survivesHcl(literal)) return literal;
  return literal.replace(/\P{ASCII}/gu, (character) => `\\U${character.codePointAt(0)?.toString(16).padStart(8, '0')}`);
}

/** Text outside the actions of a Go template, which the engine must print as it is. */
export function goText(text: string): string {
  if (!survivesHcl(text)) return `{{ ${goString(text)} }}`;
  // A last brace would run into an action that follows.
  return text.replace(/\{{2,}|\{$/g, (braces) => `{{ "${braces}" }}`);
}

/** A value in an INI-like file. These formats have no escape for a line break, so one is a mistake in the caller. */
export function ini(value: string | number | boolean): string {
  const text = String(value);
  if (/[\r\n]/.test(text)) throw new Error(`${JSON.stringify(text)} does not fit on one line`);
  return text;
}

/** JSON as it is written to a file. */
export function json(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

/** The same value with its keys in one order. */
export function sorted<T>(value: T): T {
  if (Array.isArray(value)) return value.map(sorted) as T;
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(entries.map(([key, each]) => [key, sorted(each)])) as T;
}
