export const BACKUPS = {
  service: 'warrenctl-backup',
  program: '/usr/local/lib/warrenctl/backup',
  settings: '/etc/warrenctl-backup',
  /** No `destroy` removes it, since a purge is often the step before a restore. */
  folder: '/var/backups/warrenctl',
};

/** The name of its token, policy or role in each program. */
export const ACCESS = 'warrenctl-backups';
