import type { File, Service } from '../../engine/resources.ts';
import type { Host } from '../../engine/stack.ts';
/** A job on a timer of the init system. `render` gives the unit of a type: `service` and `timer`, or `openrc`. */
export function timerService({ facts }: Host, name: string, files: File[], render: (type: string) => string): Service {
  const unit = (path: string, type: string, mode: number): File => ({
    kind: 'file',
    path,
    mode,
    content: render(type),
  });
  if (facts.init === 'openrc')
    return { kind: 'service', name, files: [...files, unit(`/etc/init.d/${name}`, 'openrc', 0o755)] };
  const units = ['service', 'timer'].map((type) => unit(`/etc/systemd/system/${name}.${type}`, type, 0o644));
  return { kind: 'service', name: `${name}.timer`, files: [...files, ...units] };
}
