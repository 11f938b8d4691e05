// Goes once nothing imports it.
export * from '../../../programs/docker/reference.ts';
