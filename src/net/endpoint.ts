import { X509Certificate } from 'node:crypto';
import { connect as connectTcp, isIP } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Duplex } from 'node:stream';

import tls from 'node:tls';
import { codeOf, Failure, Unavailable } from '../errors.ts';
import { hostAndPort } from './address.ts';

/** A handshake takes two round trips. */
const FAR_MS = 80;

/** How many connections one endpoint gets. */
export const CONNECTIONS = {
  /** Each costs a TLS handshake. */
  near: 3,
  /** And here a process and one of sshd's ten sessions. */
  relayed: 2,
  /** Waiting for a turn costs more than any of that. */
  far: 24,
};

/** Finds out from a first TLS handshake whether a host is far away. Only time in which this process was idle counts. */
export class Distance {
  /** Undefined until a handshake has been timed. */
  kind: keyof typeof CONNECTIONS | undefined;
  private readonly isForwarded: () => boolean;

  /** `isForwarded` says that a connection to it costs no process and no SSH session. */
  constructor(isForwarded: () => boolean) {
    this.isForwarded = isForwarded;
  }

  async measure(handshake: Promise<unknown>): Promise<void> {
    const before = performance.eventLoopUtilization();
    await handshake;
    const isFar = performance.eventLoopUtilization(before).idle > FAR_MS;
    this.kind ??= !this.isForwarded() ? 'relayed' : isFar ? 'far' : 'near';
  }
}

/** One place where a service listens, and the way there. */
export interface Endpoint {
  /** For messages, such as "Vault on node1". */
  label: string;
  /** The name or address that its certificate must carry. */
  host: string;
  port: number;
  /** Absent for plain HTTP. */
  tls?: tls.ConnectionOptions;
  /** Put before every path. */
  prefix?: string;
  dial(): Promise<Duplex>;
  /** Where it may be far away, and has TLS. It is shared by the endpoints of one host. */
  distance?: Distance;
  /** How many more connections than usual a burst of requests is expected to need there. */
  ahead?: number;
}

/** An endpoint that this machine dials itself. */
export function directEndpoint(label: string, address: string, options: tls.ConnectionOptions): Endpoint {
  const url = new URL(address);
  const isSecure = url.protocol === 'https:';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const port = Number(url.port || (isSecure ? 443 : 80));
  const prefix = url.pathname.replace(/\/$/, '');
  return {
    label: `${label} at ${url.host}`,
    host,
    port,
    prefix,
    tls: isSecure ? options : undefined,
    dial: async () => connectTcp({ host, port }),
  };
}

export function originOf({ host, port, tls: isSecure }: Endpoint): string {
  return `${isSecure ? 'https' : 'http'}://${hostAndPort(host, port)}`;
}

/** The options with which `tls.connect` reaches an endpoint and checks its name. */
export async function tlsOptions(endpoint: Endpoint): Promise<tls.ConnectionOptions> {
  const { host } = endpoint;
  return { host, servername: isIP(host) ? undefined : host, ...endpoint.tls, socket: await endpoint.dial() };
}

const contexts = new WeakMap<object, tls.SecureContext>();

/** Reading the keys takes as long as a handshake, so it is done once for the same options. */
function contextOf(options: tls.ConnectionOptions): tls.SecureContext {
  const context = contexts.get(options) ?? tls.createSecureContext(options);
  contexts.set(options, context);
  return context;
}

/** A request listens to its socket only from the next tick on, and an error that nobody hears would end the process. */
export async function socketForRequest(endpoint: Endpoint): Promise<Duplex> {
  const socket = endpoint.tls
    ? tls.connect({ secureContext: contextOf(endpoint.tls), ...(await tlsOptions(endpoint)) })
    : await endpoint.dial();
  return socket.on('error', () => {});
}

/** Fails where the connection closes first, with an error or without. */
export function handshake(socket: Duplex, seconds = 20): Promise<void> {
  const timer = setTimeout(() => socket.destroy(new Error(`waited ${seconds} s for a TLS handshake`)), seconds * 1000);
  return new Promise<void>((resolve, reject) => {
    const closed = Object.assign(new Error('the connection closed during the TLS handshake'), { code: 'ECONNRESET' });
    socket
      .once('secureConnect', resolve)
      .on('error', reject)
      .once('close', () => reject(closed));
  }).finally(() => clearTimeout(timer));
}

/** What went wrong on a socket, without OpenSSL's file names and line numbers. */
export function reasonOf(error: Error & { reason?: string }): string {
  return error.reason ?? (error.message || 'connection refused');
}

/** The certificate that an endpoint serves, once its chain and its name have been verified. */
export async function certificateOf(endpoint: Endpoint, more: tls.ConnectionOptions = {}): Promise<X509Certificate> {
  let socket: tls.TLSSocket | undefined;
  try {
    socket = tls.connect({ ...(await tlsOptions(endpoint)), ...more });
    await handshake(socket);
    return new X509Certificate(socket.getPeerCertificate().raw);
  } catch (error) {
    throw error instanceof Failure ? error : new Unavailable(`${endpoint.label}: ${reasonOf(error as Error)}.`);
  } finally {
    socket?.destroy();
  }
}

/** Whether the other end answers a TLS greeting in kind, if only to refuse it. Nothing else is sent. */
export function speaksTls(stream: Duplex): Promise<boolean> {
  const socket = tls.connect({ socket: stream, rejectUnauthorized: false });
  const isAlert = (error: unknown): boolean => codeOf(error).includes('ALERT');
  return handshake(socket, 5)
    .then(() => true, isAlert)
    .finally(() => socket.destroy());
}
