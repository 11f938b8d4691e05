export * from './archive/tar.ts';
