import type { HostResource } from '../../engine/resources.ts';
import { joinParts } from '../../host/library.ts';
import { sh } from '../../text/escape.ts';
import type { Render } from '../../text/templates.ts';
import { CONTAINER_ADDRESS, DAEMON_JSON } from './names.ts';
import type { Site } from './route.ts';
import { file, step } from './steps.ts';

/** destroy shows this line in its plan. */
const RESTART_IF_RUNNING = 'read_service docker; if $running; then control_service restart docker; fi';

/** The sh that gives files back, with only warrenctl's own part taken out. */
export function releaseFunctions(render: Render): string {
  return `own_dns=${sh(JSON.stringify([CONTAINER_ADDRESS]))}\n${joinParts(render, 'dns', ['release', 'daemon-json', 'docker'])}`;
}

/** Points Docker's containers at the host's resolver, whether Docker is there already or comes later. */
export function dockerResources({ containers, render }: Site): HostResource[] {
  const own: HostResource = { kind: 'script', text: releaseFunctions(render) };
  if (!containers) return [own, step('release_docker', DAEMON_JSON, RESTART_IF_RUNNING)];
  return [
    own,
    step('begin_docker'),
    // Laid out as `with_dns` would write it, or the second run would change it and restart Docker.
    file(DAEMON_JSON, `{\n  "dns": ${JSON.stringify([CONTAINER_ADDRESS])}\n}\n`, { merge: 'with_dns' }),
    step('finish_docker', RESTART_IF_RUNNING),
  ];
}
