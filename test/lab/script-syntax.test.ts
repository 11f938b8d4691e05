// Needs no lab, but installs the programs that it lacks.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { load } from '../../src/api/project.ts';
import { renderScripts } from '../../src/api/render.ts';
import { PLATFORM_NAMES } from '../../src/host/platforms.ts';
import { needsTools } from '../support/tools.ts';

test('the scripts of every platform pass ShellCheck, and dash and BusyBox can read them', async (context) => {
  await needsTools(context, 'shellcheck', 'dash', 'busybox');
  const project = await load('examples/cluster.yaml');
  // ShellCheck is slow, and many scripts differ only in their platform's name.
  const distinct = new Set<string>();
  for (const platform of PLATFORM_NAMES) {
    for (const image of [false, true]) {
      const [{ content }] = renderScripts(project, { hosts: ['node1'], platform, image }).files;
      distinct.add(content.replaceAll(platform, 'platform'));
    }
  }
  expect(distinct.size).toBeGreaterThanOrEqual(4);
  const readers = ['shellcheck -', 'dash -n', 'busybox sh -n'].map((command) => command.split(' '));
  await Promise.all(
    readers.map(async ([file, ...args]) => {
      for (const input of distinct) {
        const { all, exitCode } = await execa(file, args, { input, all: true, reject: false });
        expect({ all, exitCode }).toEqual({ all: '', exitCode: 0 });
      }
    }),
  );
});
