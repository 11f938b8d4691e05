// Needs no lab, but installs the programs that it lacks.
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { render } from '../../src/operations/render.ts';
import { parseConfig } from '../../src/project/load.ts';
import { needsTools } from '../support/tools.ts';

test('the programs that DNS puts on a host pass ShellCheck', async (context) => {
  needsTools(context, 'shellcheck');
  const platforms = ['ubuntu-16.04', 'ubuntu-20.04', 'alpine-3.20'];
  const hosts = Object.fromEntries(platforms.map((platform, index) => [`host${index}`, { platform }]));
  const programs = [{ docker: true }, { upstreams: ['192.0.2.53', '2001:db8::53'] }]
    .flatMap((dns) => render({ config: parseConfig({ version: 1, name: 'x', hosts, dns }), stateFolder: '' }))
    .map(({ content }) => content)
    .filter((content) => content.startsWith('#!/bin/sh'));
  expect(programs.length).toBeGreaterThan(5);
  for (const input of new Set(programs)) {
    expect((await execa('shellcheck', ['-'], { input, all: true, reject: false })).all).toBe('');
  }
});
