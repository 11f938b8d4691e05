import { posix } from 'node:path';
import { call } from '../../engine/compile.ts';
import { HOST_NAME } from '../../engine/identity.ts';
import type { Binary, File, HostResource, LateContent, Service } from '../../engine/resources.ts';
import type { Host, Stack } from '../../engine/stack.ts';
import { joinParts } from '../../host/library.ts';
import { json } from '../../text/escape.ts';
import { maskSecrets } from '../../text/secrets.ts';
import { settingsIn } from './identity.ts';
import { type Logger, logResources } from './logs.ts';

/** A long-running program that warrenctl installs. Its words go into unit files as they are, so none is the user's. */
export interface Daemon extends Logger {
  description: string;
  binary: Omit<Binary, 'kind'>;
  arguments: string;
  /** Services that start first, where they exist. */
  after: string[];
  /** Its configuration folder, and the files in it. */
  folder: string;
  files: File[];
  /** What its service file says that must not change. */
  identity?: File['identity'];
  /** The user's own settings. */
  extra: object;
  /** The names of others' files that it may load too, and the keys with which any other file changes no setting. */
  allowedFiles: string[];
  harmlessKeys?: string[];
  /** The command that checks a configuration folder, given as its last word. */
  validate: ((folder: string) => string) | undefined;
  port: number;
  /** It starts other programs, which must outlive it. */
  supervises?: boolean;
  /** A program that runs as root before it starts. */
  prepare?: string;
  /** It holds keys in memory, which must not be swapped. */
  isUnswappable?: boolean;
  /** It may need a TPM or an HSM. */
  usesDevices?: boolean;
}

/** The files that make the init system run a daemon. The one place where agents ask which init system this is. */
function initFiles({ config, render }: Stack, { facts }: Host, daemon: Daemon): File[] {
  const { name, binary, folder, validate, prepare = '' } = daemon;
  // An image holds no keys, so there the daemon waits until `apply` has brought them.
  const data = {
    supervises: false,
    isUnswappable: false,
    usesDevices: false,
    ...daemon,
    prepare,
    // Go's programs take ranges here. Names of other domains still go to a proxy that the host has.
    direct: `0.0.0.0/0,::/0,.${config.consul?.domain ?? 'consul'}`,
    // Before this, no single command of a unit can keep root's rights.
    hasRootPrefix: facts.systemdVersion >= 231,
    command: binary.path,
    key: `${folder}/tls/key.pem`,
    validate: validate?.(folder) ?? '',
  };
  if (facts.init === 'systemd') {
    return [
      { kind: 'file', path: `/etc/systemd/system/${name}.service`, content: render('agent/systemd.service.hbs', data) },
    ];
  }
  return [{ kind: 'file', path: `/etc/init.d/${name}`, mode: 0o755, content: render('agent/openrc.sh.hbs', data) }];
}

/** The files that say which machine an agent is, and where its servers are. `nameKey` is the program's word for the name. */
export function placeFiles(folder: string, nameKey: string, node: string, peers: string): File[] {
  const file = { kind: 'file', identifies: true } as const;
  return [
    { ...file, path: `${folder}/node.hcl`, content: node, identity: settingsIn({ [HOST_NAME]: nameKey }) },
    // Read only by an agent that starts, so a new server is no reason to restart the others.
    { ...file, path: `${folder}/peers.hcl`, content: peers, effect: 'none' },
  ];
}

/** A file that only root and the daemon may read. */
export function secretFile(path: string, group: string, content: LateContent): File {
  return { kind: 'file', path, secret: true, mode: 0o640, owner: `root:${group}`, content };
}

/** The settings that turn a daemon's metrics on, where the configuration has a monitoring section. */
export function metricsFile({ config, render }: Stack, folder: string, template: string, data?: object): File {
  return {
    kind: 'file',
    path: `${folder}/warrenctl-metrics.hcl`,
    content: config.monitoring ? render(template, data) : null,
  };
}

function daemonService(stack: Stack, host: Host, daemon: Daemon): Service {
  const { name, folder, extra, allowedFiles } = daemon;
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
        mask: maskSecrets,
      },
      {
        kind: 'file',
        path: `${folder}/allowed-files.sums`,
        mode: 0o600,
        content: allowedFiles.length > 0 ? allowedFiles.toSorted().join('\n') : null,
        merge: 'sum_files',
      },
      ...initFiles(stack, host, daemon).map((file) => ({ ...file, identity: daemon.identity })),
    ],
    check: daemon.validate?.(`"$(staged ${folder})"`).replace(daemon.binary.path, `"$(staged ${daemon.binary.path})"`),
    ready: `listening ${daemon.port}`,
  };
}

/** Ubuntu restarts a service after each update of a library that it uses, on every host at the same hour. */
function needrestartRule({ render }: Stack, { facts }: Host, { name, supervises }: Daemon): File[] {
  if (facts.packageManager !== 'apt') return [];
  const content = render('agent/needrestart.conf.hbs', {
    services: supervises ? [name, 'docker', 'containerd'] : [name],
  });
  return [{ kind: 'file', path: `/etc/needrestart/conf.d/warrenctl-${name}.conf`, content }];
}

/** A daemon with its files, in a folder that holds nobody else's settings. */
export function daemonResources(stack: Stack, host: Host, daemon: Daemon): HostResource[] {
  const { name, folder, allowedFiles, harmlessKeys = [] } = daemon;
  const service = daemonService(stack, host, daemon);
  const own = service.files.flatMap((file) =>
    file.kind === 'file' && file.content !== null && posix.dirname(file.path) === folder
      ? [posix.basename(file.path)]
      : [],
  );
  const refusal = call(
    'refuse_other_files',
    name,
    folder,
    harmlessKeys.join('|'),
    [...own, ...allowedFiles].join('\n'),
  );
  return [
    { kind: 'script', text: `${joinParts(stack.render, 'agent', ['other-files'])}\n${refusal}` },
    ...logResources(stack, host, daemon),
    ...needrestartRule(stack, host, daemon),
    service,
  ];
}
