import type { Binary, File, LateContent, Service } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { json } from '../../text/escape.ts';

/** A long-running program that warrenctl installs. Its words go into unit files as they are, so none is the user's. */
export interface Daemon {
  name: string;
  description: string;
  binary: Omit<Binary, 'kind'>;
  arguments: string;
  user: string;
  /** Services that start first, where they exist. */
  after: string[];
  /** Its configuration folder, and the files in it. */
  folder: string;
  files: File[];
  /** The user's own settings. */
  extra: object;
  /** The command that checks a configuration folder, given as its last word. */
  validate: ((folder: string) => string) | undefined;
  port: number;
  /** It starts other programs, which must outlive it. */
  supervises?: boolean;
}

/** The files that make the init system run a daemon. The one place where agents ask which init system this is. */
function initFiles({ render }: Stack, { facts }: Host, daemon: Daemon): File[] {
  const { name, binary, folder, validate, supervises = false } = daemon;
  // An image holds no keys, so there the daemon waits until `apply` has brought them.
  const data = {
    ...daemon,
    supervises,
    command: binary.path,
    key: `${folder}/tls/key.pem`,
    validate: validate?.(folder) ?? '',
  };
  if (facts.init === 'systemd') {
    return [
      { kind: 'file', path: `/etc/systemd/system/${name}.service`, content: render('agent/systemd.service.hbs', data) },
    ];
  }
  return [
    { kind: 'file', path: `/etc/init.d/${name}`, mode: 0o755, content: render('agent/openrc.sh.hbs', data) },
    logRotation(render, name, `/var/log/${name}.log`),
  ];
}

export function logRotation(render: Stack['render'], name: string, log: string): File {
  return {
    kind: 'file',
    path: `/etc/logrotate.d/${name}`,
    effect: 'none',
    content: render('agent/logrotate.hbs', { path: log }),
  };
}

/** A file that only root and the daemon may read. */
export function secretFile(path: string, group: string, content: LateContent): File {
  return { kind: 'file', path, secret: true, mode: 0o640, owner: `root:${group}`, content };
}

export function daemonService(stack: Stack, host: Host, daemon: Daemon): Service {
  const { name, folder, extra } = daemon;
  return {
    kind: 'service',
    name,
    own: true,
    files: [
      { kind: 'binary', ...daemon.binary },
      ...daemon.files,
      // Files are read in the order of their names, and the last one wins.
      {
        kind: 'file',
        path: `${folder}/zz-extra.json`,
        mode: 0o640,
        owner: `root:${daemon.user}`,
        content: Object.keys(extra).length > 0 ? json(extra) : null,
      },
      ...initFiles(stack, host, daemon),
    ],
    check: daemon.validate?.(`"$(staged ${folder})"`).replace(daemon.binary.path, `"$(staged ${daemon.binary.path})"`),
    ready: `listening ${daemon.port}`,
  };
}
