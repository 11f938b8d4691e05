import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { hostObstacles } from '../../src/engine/preflight/host-rules.ts';
import { clusterPort } from '../../src/engine/requirements.ts';
import { lasting, parseListeners } from '../../src/host/survey.ts';
import { fileNeeds, releaseNeeds } from '../../src/releases/needs.ts';
import { createRenderer } from '../../src/text/templates.ts';
import { scratchFolder } from '../support/scratch.ts';

const LOADER = '/lib64/ld-linux-x86-64.so.2';
const listener = (port, program, address = '0.0.0.0') => ({
  protocol: 'tcp',
  address,
  port,
  pid: '7',
  program,
  job: '',
});
const release = (product, version) => ({
  ...releaseNeeds({ product, version, arch: 'amd64' }),
  name: product,
  path: `/usr/local/bin/${product}`,
});

function found({ survey = {}, tenant = {}, programs = [] }) {
  const consul = { runsAs: { program: 'consul' }, ports: [clusterPort(8300, 'RPC')], memory: 128, disk: {} };
  return hostObstacles({
    host: { name: 'a', facts: { arch: 'amd64' } },
    survey: { listeners: [], memoryMiB: 2000, disks: new Map(), glibc: '2.39', loaders: [LOADER], ...survey },
    tenants: [{ ...consul, isNew: true, isChanging: true, ...tenant }],
    programs,
  }).map(({ id }) => id);
}

const disk = (freeMiB) => ({ mount: '/', freeMiB, options: ['rw'] });

test.each([
  ['a bare host', {}, []],
  ['a Consul that someone started by hand', { survey: { listeners: [listener(8300, 'consul')] } }, ['port.taken']],
  ['its own Consul', { survey: { listeners: [listener(8300, 'consul')] }, tenant: { isNew: false } }, []],
  [
    'a port taken while its Consul was down',
    { survey: { listeners: [listener(8300, 'x')] }, tenant: { isNew: false } },
    ['port.taken'],
  ],
  [
    'a taken port of a component that is left alone',
    { survey: { listeners: [listener(8300, 'x')] }, tenant: { isChanging: false } },
    [],
  ],
  ['too little memory', { survey: { memoryMiB: 100 } }, ['memory.too-little']],
  [
    "Nomad's release on musl",
    { survey: { glibc: undefined }, programs: [release('nomad', '2.0.4')] },
    ['program.unfit'],
  ],
  [
    "Nomad's release on an old glibc",
    { survey: { glibc: '2.23' }, programs: [release('nomad', '2.0.4')] },
    ['program.unfit'],
  ],
  [
    "Nomad's release on a 32-bit system",
    { survey: { loaders: [] }, programs: [release('nomad', '2.0.4')] },
    ['program.unfit'],
  ],
  [
    "Consul's release on musl",
    { survey: { glibc: undefined, loaders: [] }, programs: [release('consul', '2.0.3')] },
    [],
  ],
  [
    'two folders that each fit, on one disk that they fill together',
    {
      survey: {
        disks: new Map([
          ['/usr/local/bin', disk(150)],
          ['/var/lib/consul', disk(150)],
        ]),
      },
      tenant: { disk: { '/var/lib/consul': 100 } },
      programs: [release('consul', '2.0.3')],
    },
    ['disk.too-little'],
  ],
])('%s', (_, observed, ids) => {
  expect(found(observed)).toEqual(ids);
});

const [own, nobodys] = [listener(8300, 'consul'), { ...listener(8300, ''), pid: '' }];

test.each([
  ['its own program, which was starting', [nobodys], [own], []],
  ['its own program, which was ending', [nobodys], [], []],
  ['its own program, which ends at the second look', [own], [nobodys], []],
  ['the kernel', [nobodys], [nobodys], ['port.taken']],
  ['a stranger that has restarted', [listener(8300, 'x')], [{ ...listener(8300, 'x'), pid: '8' }], ['port.taken']],
])('two looks at a port that is held by %s', (_, first, second, ids) => {
  expect(found({ survey: { listeners: lasting(first, second) }, tenant: { isNew: false } })).toEqual(ids);
});

test("/proc/net's addresses are read", () => {
  const places = [
    '0100007F:2134',
    `${'0'.repeat(32)}:0016`,
    '0000000000000000FFFF00000100007F:0035',
    `${'0'.repeat(24)}01000000:0035`,
  ];
  const listeners = parseListeners(places.map((place) => `listener\ttcp\t${place}\t1\tx\t\n`).join(''));
  expect(listeners.map(({ address, port }) => `${address} ${port}`)).toEqual([
    '127.0.0.1 8500',
    ':: 22',
    '127.0.0.1 53',
    '::1 53',
  ]);
});

test('what an executable needs is read from its headers, and a script needs nothing', async (context) => {
  context.skip(process.platform !== 'linux', 'it needs a Linux executable');
  expect(await fileNeeds('/bin/ls')).toMatchObject({
    loader: expect.stringMatching(/^\/lib.*\/ld-/),
    glibc: expect.stringMatching(/^2\.\d+$/),
  });
  expect(await fileNeeds('.ci/run')).toEqual({ sizeMiB: 1 });
});

describe.each([['sh'], ['busybox sh']])("under %s, another's file in Consul's folder", (shell) => {
  test.each([
    ['{"service": {"name": "web", "meta": {"ports": "}"}}}', true],
    ['{"services": [{"name": "a"}], "checks": []}', true],
    ['# ports {\nservice {\n  name = "web"\n}\n', true],
    ['{"service": {}, "client_addr": "0.0.0.0"}', false],
    ['service {\n  name = "a \\" {"\n}\nclient_addr = "0.0.0.0"\n', false],
    ['service { /* { */ }\nports { http = 80 }', false],
    ['"acl" = { enabled = false }', false],
  ])('%j changes no setting: %s', async (text, isHarmless) => {
    const file = join(scratchFolder(), 'other.hcl');
    writeFileSync(file, text);
    const script = `${createRenderer()('agent/other-files.sh')}\nhas_only 'service|services|checks' "$0"`;
    const [program, ...words] = shell.split(' ');
    const { exitCode, stderr } = await execa(program, [...words, '-c', script, file], { reject: false });
    expect([exitCode === 0, stderr]).toEqual([isHarmless, '']);
  });
});
