export const DOCKER_HUB = 'docker.io';

/** With what Docker takes for granted filled in. The registry may have a port, and only a digest stands in for the tag. */
export function parseImage(image: string) {
  const [named = '', digest] = image.split('@');
  const [, name = '', tag = digest ? undefined : 'latest'] = /^(.*?)(?::([^:/]*))?$/.exec(named) ?? [];
  const [first = '', ...rest] = name.split('/');
  const hasRegistry = rest.length > 0 && /[.:A-Z]|^localhost$/.test(first);
  const registry = hasRegistry && first !== `index.${DOCKER_HUB}` ? first : DOCKER_HUB;
  const path = hasRegistry ? rest.join('/') : name;
  return {
    registry,
    repository: registry === DOCKER_HUB && !path.includes('/') ? `library/${path}` : path,
    tag,
    digest,
  };
}

/** The one spelling of a name that has several, such as `rabbitmq:4` and `docker.io/library/rabbitmq:4`. */
export function fullName(image: string): string {
  const { registry, repository, tag, digest } = parseImage(image);
  return `${registry}/${repository}${digest ? `@${digest}` : `:${tag}`}`;
}

/** Nomad asks the registry for such an image at every start, even on a host that has it. */
export function isLatest(image: string): boolean {
  return parseImage(image).tag === 'latest';
}
