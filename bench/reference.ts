// What warrenctl made on the hosts is what the other tools are given to make, so all three stay comparable.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Lab, LabHost } from '../lab/lab.ts';
import type { Program } from '../lab/programs.ts';
import { Failure } from '../src/errors.ts';
import { json, sh } from '../src/text/escape.ts';
import { on } from './hosts.ts';

const BINARY = '/usr/local/bin/consul';

export interface Reference {
  fileCount: number;
  /** Makes the hosts bare again, whichever tool set them up. */
  remove(): Promise<unknown>;
  /** Throws unless the hosts have the files, user and services that warrenctl gave them. */
  expectSame(tool: string): Promise<void>;
}

interface Entry {
  path: string;
  mode: string;
  owner: string;
  group: string;
}

/** What a component's ledger lists of one kind, without the program and warrenctl's own records. */
async function listed(host: LabHost, component: string, kind: string): Promise<Entry[]> {
  const paths = `sed -n 's/^${kind} //p' /var/lib/warrenctl/${component}/ledger | grep -v -e ^/var/lib/warrenctl -e ^${BINARY}`;
  const lines = (await on(host, `${paths} | xargs -r stat -c '%n 0%a %U %G'`)).split('\n').filter(Boolean);
  return lines.map((line) => {
    const [path = '', mode = '', owner = '', group = ''] = line.split(' ');
    return { path, mode, owner, group };
  });
}

/** Copies a host's files to `files/<host>/`, and lists them in `host_vars/<host>.json`. Gives all that it lists. */
async function copyHost(lab: Lab, host: LabHost, consul: Program): Promise<{ files: string[]; folders: string[] }> {
  function save(path: string, content: string | Buffer): void {
    mkdirSync(dirname(join(lab.directory, path)), { recursive: true });
    writeFileSync(join(lab.directory, path), content);
  }
  const variables = {
    consul_binary: consul.path,
    consul_version: consul.version,
    source: join(lab.directory, 'files', host.name),
    folders: [...(await listed(host, 'consul', 'directory')), ...(await listed(host, 'dns', 'directory'))],
    consul_files: await listed(host, 'consul', 'file'),
    dns_files: await listed(host, 'dns', 'file'),
  };
  save(`host_vars/${host.name}.json`, json(variables));
  const files = [...variables.consul_files, ...variables.dns_files].map(({ path }) => path);
  for (const path of files)
    save(`files/${host.name}${path}`, Buffer.from(await on(host, `base64 ${sh(path)}`), 'base64'));
  return { files, folders: variables.folders.map(({ path }) => path) };
}

/** Takes what the hosts have now as the reference. */
export async function copyReference(lab: Lab, consul: Program): Promise<Reference> {
  const copies = await Promise.all(lab.hosts.map((host) => copyHost(lab, host, consul)));
  const files = [BINARY, ...new Set(copies.flatMap((copy) => copy.files))].map(sh).join(' ');
  const folders = ['/var/lib/consul', ...new Set(copies.flatMap((copy) => copy.folders))].map(sh).join(' ');
  const everywhere = (script: string): Promise<string[]> => Promise.all(lab.hosts.map((host) => on(host, script)));
  const describe = async (): Promise<string> => {
    const script = `cksum ${files}; stat -c '%n %a %U:%G' ${files} ${folders}; getent passwd consul | cut -d : -f 1,6,7
      systemctl show -p ActiveState -p UnitFileState consul systemd-resolved; resolvectl dns | grep Global`;
    return (await everywhere(script)).join('\n');
  };
  const wanted = await describe();
  return {
    fileCount: Math.max(...copies.map((copy) => copy.files.length)),
    remove: () =>
      everywhere(`systemctl kill --signal KILL consul; systemctl disable --now consul
        rm -rf ${files} ${folders} /var/lib/warrenctl; userdel consul
        systemctl daemon-reload; systemctl reset-failed; systemctl restart systemd-resolved`),
    async expectSame(tool) {
      const found = await describe();
      if (found !== wanted) throw new Failure(`${tool} left:\n${found}\nwhere warrenctl left:\n${wanted}`);
    },
  };
}
