export function listed(names: string[]): string {
  return names.join(', ') || 'none';
}

/** The first few of what may be many names. */
export function some(names: string[], most = 8): string {
  return listed(names.slice(0, most)) + (names.length > most ? `, and ${names.length - most} more` : '');
}

/** A length of time, roughly. */
export function spanOf(milliseconds: number): string {
  const minutes = Math.floor(milliseconds / 60_000);
  if (minutes >= 2880) return `${Math.floor(minutes / 1440)} d`;
  return minutes >= 120 ? `${Math.floor(minutes / 60)} h` : `${minutes} min`;
}

/** A time as part of a name, such as 20270102T134500Z. */
export function timestamp(time = new Date().toISOString()): string {
  return time.replace(/[-:]|\.\d+/g, '');
}

export function ageOf(time: string): string {
  return spanOf(Math.max(0, Date.now() - Date.parse(time)));
}

export function sizeOf(bytes: number): string {
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
