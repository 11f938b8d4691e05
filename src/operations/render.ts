import { selectComponents } from '../components/index.ts';
import { prometheusFiles } from '../components/monitoring/targets.ts';
import type { ComponentName } from '../config/components.ts';
import { isHostPhase } from '../engine/component.ts';
import { type RenderedFile, renderFiles } from '../engine/render.ts';
import { exportScript } from '../engine/script.ts';
import { namesOf, offlineStack } from '../engine/stack.ts';
import { UsageFailure } from '../errors.ts';
import type { Project } from '../project/project.ts';

export interface RenderOptions {
  components?: ComponentName[];
  hosts?: string[];
  /** Takes the place of each host's own `platform`. */
  platform?: string;
}

/** The files that can be known offline. Deterministic, and free of secrets. */
export function render({ config }: Project, options: RenderOptions = {}): RenderedFile[] {
  const components = selectComponents(config, options.components);
  const isForPrometheus = components.some(({ name }) => name === 'monitoring');
  // Prometheus's files need no host's platform.
  const stack = offlineStack(config, { ...options, withHosts: !isForPrometheus || components.length > 1 });
  const files = [...renderFiles(stack, components), ...(isForPrometheus ? prometheusFiles(stack) : [])];
  return files.sort((a, b) => (a.path < b.path ? -1 : 1));
}

export interface ScriptOptions extends RenderOptions {
  /** Installs and enables, starts nothing, and leaves out what names one machine. */
  image?: boolean;
}

export interface Scripts {
  /** `<host>.sh`, for each host that has something to do. */
  files: RenderedFile[];
  /** The components that work only through APIs, and so are in no script. */
  leftOut: ComponentName[];
}

/** What `apply` would do on each host, as one sh script for each. Deterministic, and free of secrets. */
export function renderScripts({ config }: Project, options: ScriptOptions = {}): Scripts {
  const stack = offlineStack(config, options);
  const components = selectComponents(config, options.components);
  const leftOut = components.filter((component) => !component.phases(stack).some(isHostPhase)).map(({ name }) => name);
  const files = stack.hosts.flatMap((host) => {
    const content = exportScript(stack, components, host, options.image ?? false);
    return content === undefined ? [] : [{ path: `${host.name}.sh`, mode: 0o755, content }];
  });
  if (files.length > 0) return { files, leftOut };
  const names = namesOf(components).join(', ') || 'the configuration';
  throw new UsageFailure(
    `There is no script for ${names}: nothing is put on ${options.hosts?.join(', ') ?? 'any host'}.`,
    'A script holds only what goes on a host. What goes through the APIs of Consul, Vault and Nomad needs `warrenctl apply`.',
  );
}
