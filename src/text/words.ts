export function listed(names: string[]): string {
  return names.join(', ') || 'none';
}
