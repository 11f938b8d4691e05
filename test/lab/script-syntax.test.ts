// Needs no lab, but installs the programs that it lacks.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { load } from '../../src/project/project.ts';
import { renderScripts } from '../../src/operations/render.ts';
import { inParallel } from '../../src/async.ts';
import { PLATFORM_NAMES } from '../../src/host/platforms.ts';
import { needsTools } from '../support/tools.ts';

test('the scripts of every platform pass ShellCheck, and dash and BusyBox can read them', async (context) => {
  needsTools(context, 'shellcheck', 'dash', 'busybox');
  const project = await load('examples/cluster.yaml');
  // ShellCheck is slow, and many scripts differ only in their platform's name.
  const script = (platform, image = false) =>
    renderScripts(project, { hosts: ['node1'], platform, image }).files[0].content.replaceAll(platform, 'platform');
  // An image's script differs by the package manager alone.
  const images = ['ubuntu-24.04', 'alpine-3.23'].map((platform) => script(platform, true));
  const distinct = new Set([...PLATFORM_NAMES.map((platform) => script(platform)), ...images]);
  await inParallel([...distinct], 2, async (input) => {
    for (const [file, ...args] of ['shellcheck -', 'dash -n', 'busybox sh -n'].map((command) => command.split(' '))) {
      const { all, exitCode } = await execa(file, args, { input, all: true, reject: false });
      expect({ all, exitCode }).toEqual({ all: '', exitCode: 0 });
    }
  });
});
