export { consul } from './consul/index.ts';
export { dns } from './dns/index.ts';
export { vault } from './vault/index.ts';
export { pki } from './pki/index.ts';
export { nomad } from './nomad/index.ts';
export { rabbitmq } from './rabbitmq/index.ts';
export { backups } from './backups/index.ts';
export { monitoring } from './monitoring/index.ts';
