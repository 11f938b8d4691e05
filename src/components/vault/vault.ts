export { Vault } from '../../programs/vault/client.ts';
