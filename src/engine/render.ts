import { type Component, isHostPhase } from './component.ts';
import { filesOf } from './resources.ts';
import type { Stack } from './stack.ts';

export interface RenderedFile {
  /** Below the output folder, such as `hosts/node1/etc/consul.d/consul.hcl`. */
  path: string;
  mode: number;
  content: string;
}

/** Every file that is known offline. Keys, tokens and certificates are not among them. */
export function renderFiles(stack: Stack, components: Component[]): RenderedFile[] {
  return components
    .flatMap((component) => component.phases(stack))
    .flatMap((phase): RenderedFile[] => {
      if (!isHostPhase(phase))
        return phase.resources.flatMap(({ artifact }) => (artifact ? [{ ...artifact, mode: 0o644 }] : []));
      return phase.hosts.flatMap((host) =>
        filesOf(phase.resources(host)).flatMap((file) =>
          file.kind === 'file' && typeof file.content === 'string'
            ? [{ path: `hosts/${host.name}${file.path}`, mode: file.mode ?? 0o644, content: file.content }]
            : [],
        ),
      );
    });
}
