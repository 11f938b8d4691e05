export { isPermitted } from './crypto/limits.ts';
