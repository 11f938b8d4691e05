export function listed(names: string[]): string {
  return names.join(', ') || 'none';
}

/** The first few of what may be many names. */
export function some(names: string[], most = 8): string {
  return listed(names.slice(0, most)) + (names.length > most ? `, and ${names.length - most} more` : '');
}
