/** The path of a program's official release. None is available until warrenctl can fetch releases. */
export async function officialRelease(_program: 'consul' | 'vault' | 'nomad'): Promise<string | undefined> {
  return undefined;
}
