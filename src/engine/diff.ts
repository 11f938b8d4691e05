/** A unified diff from what is to what should be, or undefined where they are the same. */
export async function unifiedDiff(
  name: string,
  before: string | undefined,
  after: string,
): Promise<string | undefined> {
  if (before === after) return undefined;
  const { createTwoFilesPatch, FILE_HEADERS_ONLY } = await import('diff');
  const from = before === undefined ? '/dev/null' : name;
  return createTwoFilesPatch(from, name, before ?? '', after, undefined, undefined, {
    context: 3,
    headerOptions: FILE_HEADERS_ONLY,
  });
}
