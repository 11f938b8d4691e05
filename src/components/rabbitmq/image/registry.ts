// Goes once nothing imports it.
export { askRegistry } from '../../../programs/docker/registry.ts';
