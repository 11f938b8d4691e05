// Each component's part of the configuration. It stands apart from the rest, which `validate` need not load.
export * as consul from './consul/section.ts';
export * as dns from './dns/section.ts';
export * as vault from './vault/section.ts';
export * as pki from './pki/section.ts';
export * as nomad from './nomad/section.ts';
export * as rabbitmq from './rabbitmq/section.ts';
export * as jobs from './jobs/section.ts';
export * as access from './access/section.ts';
export * as backups from './backups/section.ts';
export * as monitoring from './monitoring/section.ts';
