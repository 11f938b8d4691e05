export * from './crypto/pkcs12.ts';
