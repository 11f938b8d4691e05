// A real Prometheus in a lab's network, on the files that warrenctl writes.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { prometheusFolder } from '../../lab/programs.ts';
import { succeeds } from './running.ts';
import type { Site } from './site.ts';

const ADDRESS = '127.0.0.1:9090';

function edit(file: string, change: (text: string) => string) {
  writeFileSync(file, change(readFileSync(file, 'utf8')));
}

/** promtool sees the files as they are. Prometheus then looks more often, and no alert waits. */
export async function startPrometheus(site: Site) {
  const [programs, folder] = [await prometheusFolder(), join(site.folder, 'build/monitoring')];
  await site.run('render monitoring --out build');
  await site.run('credentials monitoring --out build/monitoring/credentials');
  await succeeds(
    site.lab.exec(join(programs, 'promtool'), ['check', 'config', '--lint-fatal', join(folder, 'prometheus.yml')]),
  );
  edit(join(folder, 'alerts.yml'), (text) => text.replace(/for: \w+/g, 'for: 0s'));
  edit(join(folder, 'prometheus.yml'), (text) => {
    // Only the lab's SSH configuration knows the hosts' addresses.
    const dialled = text.replace(/\["(\w+):/g, (_, name) => `["${site.lab.host(name).address}:`);
    return dialled.replaceAll('_interval: 15s', '_interval: 10s');
  });
  const flags = [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${ADDRESS}`,
  ];
  const child = site.lab.exec(join(programs, 'prometheus'), flags);
  async function ask(path: string) {
    const { stdout } = await site.lab.exec('curl', ['--silent', `http://${ADDRESS}/api/v1/${path}`]);
    return String(stdout).startsWith('{') ? JSON.parse(String(stdout)).data : undefined;
  }
  const targets = async () =>
    ((await ask('targets'))?.activeTargets ?? []).map(({ labels, health, lastError }) =>
      `${labels.source} ${labels.instance} ${health} ${lastError}`.trim(),
    );
  const firing = async () =>
    ((await ask('alerts'))?.alerts ?? [])
      .map(({ labels: { alertname, source, instance, certificate, queue } }) =>
        [alertname, certificate ?? queue ?? instance ?? source].filter(Boolean).join(' '),
      )
      .sort();
  const patiently = { timeout: 240_000, interval: 3000 };
  return {
    targets,
    firing,
    ruleErrors: async () => (await ask('rules')).groups[0].rules.filter(({ health }) => health !== 'ok'),
    expectFiring: (...alerts: string[]) => expect.poll(firing, patiently).toEqual(expect.arrayContaining(alerts)),
    async expectQuiet() {
      await expect
        .poll(
          async () => [...new Set((await targets()).map((line) => (line.endsWith(' up') ? 'up' : line)))],
          patiently,
        )
        .toEqual(['up']);
      await expect.poll(firing, patiently).toEqual([]);
    },
    async stop() {
      child.kill();
      await child;
    },
  };
}
