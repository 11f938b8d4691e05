export * from './crypto/x509.ts';
