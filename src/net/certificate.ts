import { X509Certificate } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { connect, type ConnectionOptions } from 'node:tls';
import { codeOf, Unavailable } from '../errors.ts';
import { type Endpoint, handshake, reasonOf, tlsOptions } from './endpoint.ts';

const SECONDS = 20;

/** The certificate that an endpoint serves, once its chain and its name have been verified. */
export async function certificateOf(endpoint: Endpoint, more: ConnectionOptions = {}): Promise<X509Certificate> {
  const socket = connect({ ...(await tlsOptions(endpoint)), ...more });
  const timer = setTimeout(() => socket.destroy(new Error(`waited ${SECONDS} s for a TLS handshake`)), SECONDS * 1000);
  try {
    await handshake(socket);
    return new X509Certificate(socket.getPeerCertificate().raw);
  } catch (error) {
    throw new Unavailable(`${endpoint.label}: ${reasonOf(error as Error)}.`);
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}

/** Whether the other end answers a TLS greeting in kind, if only to refuse it. Nothing else is sent. */
export function speaksTls(stream: Duplex): Promise<boolean> {
  const socket = connect({ socket: stream, rejectUnauthorized: false });
  const timer = setTimeout(() => socket.destroy(), 5000);
  return new Promise<boolean>((resolve) => {
    socket.once('secureConnect', () => resolve(true)).once('close', () => resolve(false));
    socket.on('error', (error) => resolve(codeOf(error).includes('ALERT')));
  }).finally(() => {
    clearTimeout(timer);
    socket.destroy();
  });
}
