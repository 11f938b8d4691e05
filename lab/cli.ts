// Reaches a lab that was kept up: npm run lab -- --help
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Command } from 'commander';
import { reportFailure } from '../src/cli/failure.ts';
import { attachLab, type LabProcess } from './lab.ts';
import { allRecords } from './record.ts';

async function follow(subprocess: LabProcess): Promise<void> {
  process.exitCode = (await subprocess).exitCode ?? 1;
}

async function exec(id: string, [file = 'bash', ...args]: string[]): Promise<void> {
  const lab = attachLab(id);
  const bin = join(lab.directory, '../bin');
  const launcher = `#!/bin/sh\nexec '${process.execPath}' '${join(import.meta.dirname, '../bin/warrenctl.js')}' "$@"\n`;
  await mkdir(bin, { recursive: true });
  await writeFile(join(bin, 'warrenctl'), launcher, { mode: 0o755 });
  await follow(
    lab.exec(file, args, { stdio: 'inherit', cwd: lab.directory, env: { PATH: `${bin}:${process.env.PATH}` } }),
  );
}

async function shell(id: string, host: string | undefined, command: string[]): Promise<void> {
  if (!host) return exec(id, []);
  const lab = attachLab(id);
  await follow(lab.exec('ssh', ['-F', lab.sshConfig, `root@${lab.host(host).name}`, ...command], { stdio: 'inherit' }));
}

function list(): void {
  for (const { id, owner, hosts } of allRecords()) {
    console.log(`${id}  ${owner ? `owned by process ${owner.pid}` : 'kept'}  ${hosts.join(' ')}`);
  }
}

const program = new Command('npm run lab --').enablePositionalOptions();
program.command('list').description('list the labs that are up').action(list);
program
  .command('shell <id> [host] [command...]')
  .description("a root shell on a host, or with no host a shell in the lab's network")
  .passThroughOptions()
  .action(shell);
program
  .command('exec <id> <command...>')
  .description("run a command in the lab's network")
  .passThroughOptions()
  .action(exec);
program
  .command('stop <id>')
  .description('remove a lab')
  .action((id: string) => attachLab(id).close());

await program.parseAsync().catch((error: unknown) => (process.exitCode = reportFailure(error, false)));
