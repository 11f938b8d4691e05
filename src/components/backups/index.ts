import type { Component } from '../../engine/component.ts';
import { isServer } from '../agent/roster.ts';
import { consul } from '../consul/index.ts';
import { discoverNomad } from '../nomad/client.ts';
import { vault } from '../vault/index.ts';
import { accessResources } from './access.ts';
import { freshArchive, recentCheck } from './archives.ts';
import { BACKUPS } from './names.ts';
import { timerResources } from './timer.ts';

export const backups: Component = {
  name: 'backups',
  phases(stack) {
    const section = stack.config.backups;
    const access = { title: 'Access for backups', resources: accessResources(stack) };
    // Once the section has gone, `destroy backups` still takes the credentials back.
    if (!section) return [access];
    const hosts = stack.hosts.filter(isServer);
    return [
      access,
      { title: 'Backup timers', hosts, resources: (host) => timerResources(stack, section, host) },
      { title: 'Backups', resources: hosts.map((host) => freshArchive(host, section.every)) },
    ];
  },
  checks: ({ config: { backups: section }, hosts }) =>
    section ? hosts.filter(isServer).map((host) => recentCheck(host, section.every)) : [],
  // An archive names the versions that run.
  discover: async (run) =>
    Object.assign({}, ...(await Promise.all([consul.discover?.(run), vault.discover?.(run), discoverNomad(run)]))),
  summary: ({ config: { state } }) => [
    `The servers keep their archives in ${BACKUPS.folder}. A restore needs ${state.folder ?? '.warren/'} too, so keep a copy of it.`,
  ],
};
