import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { cached } from '../../lab/cache.ts';
import { condaInstall } from '../../lab/conda.ts';
import { writeConfig } from '../../lab/stack.ts';
import { packageRoot } from '../../src/package.ts';
import { describeLab, useLab } from '../support/lab.ts';

const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund', '--no-update-notifier'];

const PROGRAM = `
import { apply, destroy, load, plan, render, UsageFailure, verify, type Change } from 'warrenctl';

const project = await load('../warren.yaml');
// @ts-expect-error The types know the components.
const misspelt = await plan(project, { components: ['dsn'] }).catch((error) => error instanceof UsageFailure);
const files: string[] = render(project, { platform: 'debian-13' }).map(({ path }) => path);
const planned: Change[] = await plan(project);
const { changes } = await apply(project, { verify: false });
const checks = await verify(project);
const removed = await destroy(project);
console.log(JSON.stringify({ misspelt, name: project.config.name, files, planned, changes, checks, removed }));
`;

describeLab('the installed package', () => {
  const lab = useLab({ node1: { root: 'debian-13' } });
  const at = (...path) => join(lab().directory, ...path);
  const dropIns = async () => (await lab().host('node1').run('cat /etc/systemd/resolved.conf.d/*')).stdout;

  // A repository of the files as they are now, so that building in it leaves this checkout's dist/ alone.
  beforeAll(async () => {
    const { stdout } = await execa({ cwd: packageRoot, lines: true })`git ls-files -co --exclude-standard`;
    for (const file of stdout.filter((each) => existsSync(join(packageRoot, each)))) {
      cpSync(join(packageRoot, file), at('source', file));
    }
    const git = execa({ cwd: at('source') });
    await git`git init`;
    await git`git add --all`;
    await git`git -c user.name=lab -c user.email=lab@lab.example -c commit.gpgsign=false commit --message all`;
    await writeConfig(lab(), { node1: [] }, { dns: {} });
  });

  async function appliesAndDestroys(command, ...first) {
    const run = (...args) => lab().exec(command, [...first, ...args, '--yes'], { cwd: lab().directory });
    expect(await run('apply', '--no-verify')).toMatchObject({ exitCode: 0 });
    expect(await dropIns()).toContain('127.0.0.1:8600');
    expect(await run('destroy')).toMatchObject({ exitCode: 0 });
    expect(await dropIns()).toBe('');
  }

  test('from an archive holds only what it needs, and applies', async () => {
    await execa`cp --archive ${join(packageRoot, 'node_modules')} ${at('source')}`;
    const { stdout } = await execa({ cwd: at('source') })`npm pack --silent --pack-destination ${at()}`;
    const archive = at(stdout.trim());
    const files = (await execa({ lines: true })`tar -tzf ${archive}`).stdout.map((file) => file.slice(8));
    const expected =
      /^(?:(?:bin|dist|keys|node_modules|templates)\/.*|CHANGELOG\.md|LICENSE|README\.md|package\.json|warren\.schema\.json)$/;
    expect(files.filter((file) => !expected.test(file))).toEqual([]);
    expect(files).toEqual(
      expect.arrayContaining([
        'LICENSE',
        'warren.schema.json',
        'dist/LICENSES.txt',
        'keys/hashicorp.asc',
        'keys/openbao.asc',
      ]),
    );

    await execa`npm install --global --prefix ${at('global')} ${QUIETLY} ${archive}`;
    await appliesAndDestroys(at('global/bin/warrenctl'));
    await execa({ cwd: at('global') })`${at('global/bin/warrenctl')} init`;
    const schema = /\$schema=(\S+)/.exec(readFileSync(at('global/warren.yaml'), 'utf8'))![1];
    expect(readFileSync(new URL(schema, `file://${at('global')}/`), 'utf8')).toContain('warrenctl configuration');
  });

  test('globally from a git URL applies, on Node 20, 22 and 24', async () => {
    await execa`npm install --global --prefix ${at('from-git')} ${QUIETLY} git+file://${at('source')}`;
    for (const major of [20, 22, 24]) {
      const folder = await cached({ name: `node-${major}`, inputs: 'conda-forge', log: console.log }, (partial) =>
        condaInstall(join(partial, 'node'), [`nodejs=${major}`]),
      );
      await appliesAndDestroys(join(folder, 'node/bin/node'), at('from-git/bin/warrenctl'));
    }
  });

  test('from a git URL applies, as a command and through its typed API', async () => {
    mkdirSync(at('user'));
    writeFileSync(at('user/package.json'), '{ "type": "module" }');
    const inProject = execa({ cwd: at('user') });
    await inProject`npm install ${QUIETLY} git+file://${at('source')}`;
    await appliesAndDestroys(at('user/node_modules/.bin/warrenctl'));

    writeFileSync(at('user/program.ts'), PROGRAM);
    const types = ['--types', 'node', '--typeRoots', join(packageRoot, 'node_modules/@types')];
    await inProject`${join(packageRoot, 'node_modules/.bin/tsc')} --strict --module nodenext ${types} program.ts`;
    const { stdout, stderr } = await lab().exec(process.execPath, ['program.js'], { cwd: at('user') });
    expect(stderr).toBe('');
    const result = JSON.parse(stdout);
    const file = result.planned.find(({ kind }) => kind === 'file').name;
    expect(result).toMatchObject({ misspelt: true, name: 'lab', checks: expect.any(Array) });
    expect(result.files).toContain(`hosts/node1${file}`);
    expect(result.changes).toContainEqual(expect.objectContaining({ action: 'create', name: file }));
    expect(result.removed).toContainEqual(expect.objectContaining({ action: 'remove', name: file }));
  });
});
