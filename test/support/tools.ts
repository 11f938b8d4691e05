// Every program that a test runs on this machine, beyond the lab's own. As a script, this file installs them.
import { pathToFileURL } from 'node:url';
import type { TestContext } from 'vitest';
import { onPath, prepareMachine, whyNoLab } from '../../lab/machine.ts';

/** Each with its Debian package. */
const TOOLS = {
  age: 'age',
  busybox: 'busybox',
  dash: 'dash',
  dot: 'graphviz',
  fish: 'fish',
  git: 'git',
  go: 'golang-go',
  gpg: 'gpg',
  'gpg-agent': 'gpg-agent',
  javac: 'default-jdk-headless',
  keytool: 'default-jdk-headless',
  'mkfs.ext4': 'e2fsprogs',
  mosquitto_pub: 'mosquitto-clients',
  mvn: 'maven',
  openssl: 'openssl',
  script: 'bsdutils',
  shellcheck: 'shellcheck',
  tinyproxy: 'tinyproxy-bin',
  vagrant: 'vagrant',
  xmllint: 'libxml2-utils',
  zsh: 'zsh',
};

export async function installTools() {
  if (!whyNoLab()) await prepareMachine(console.log, TOOLS);
}

/** Skips a test that lacks a tool, as it may where the tests do not run as root on Debian or Ubuntu. */
export function needsTools({ skip }: Pick<TestContext, 'skip'>, ...programs: (keyof typeof TOOLS)[]) {
  for (const program of programs) skip(!onPath(program), `${program} is not installed`);
}

if (import.meta.url === pathToFileURL(process.argv[1]!).href) await installTools();
