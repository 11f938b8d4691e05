import { connect as connectTcp, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { hostAndPort } from './address.ts';
import type { Distance } from './distance.ts';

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

/** A request listens to its socket only from the next tick on, and an error that nobody hears would end the process. */
export async function socketForRequest(endpoint: Endpoint): Promise<Duplex> {
  const socket = endpoint.tls ? tls.connect(await tlsOptions(endpoint)) : await endpoint.dial();
  return socket.on('error', () => {});
}

/** Fails where the connection closes first, with an error or without. */
export function handshake(socket: Duplex): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = Object.assign(new Error('the connection closed during the TLS handshake'), { code: 'ECONNRESET' });
    socket.once('secureConnect', resolve).on('error', reject).once('close', () => reject(closed));
  });
}

/** What went wrong on a socket, without OpenSSL's file names and line numbers. */
export function reasonOf(error: Error & { reason?: string }): string {
  return error.reason ?? (error.message || 'connection refused');
}
