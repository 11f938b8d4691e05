import { SocketAddress } from 'node:net';
import { sh } from '../text/escape.ts';
import type { Render } from '../text/templates.ts';
import { joinParts } from './library.ts';

/** A socket that waits for connections or datagrams. */
export interface Listener {
  protocol: 'tcp' | 'udp';
  address: string;
  port: number;
  /** Empty for the kernel's own sockets. */
  pid: string;
  program: string;
  /** The Nomad job that its process belongs to, where that is an Erlang one. */
  job: string;
}

export interface Disk {
  mount: string;
  freeMiB: number;
  /** Such as `ro` and `noexec`. */
  options: string[];
}

/** What a host has room for. It is read only where something is about to change. */
export interface Survey {
  listeners: Listener[];
  memoryMiB: number;
  /** By the folder that was asked about. */
  disks: Map<string, Disk>;
  /** Undefined with another C library. */
  glibc: string | undefined;
  loaders: string[];
  hasUfw: boolean;
}

/** The sh that defines `print_listeners`, `print_room` and `print_system`. */
export function surveyFunctions(render: Render): string {
  return joinParts(render, 'host', ['survey']);
}

/** The line that calls all three. */
export function surveyCalls(folders: string[]): string {
  return `print_listeners; print_room ${folders.map(sh).join(' ')}; print_system`;
}

function rowsOf(output: string, key: string): string[][] {
  return output.split('\n').flatMap((line) => (line.startsWith(`${key}\t`) ? [line.split('\t').slice(1)] : []));
}

/** /proc/net has an address as words of 32 bits, each with its lowest byte first. */
function addressOf(hex: string): string {
  const bytes = Buffer.from(hex, 'hex').swap32();
  if (bytes.length === 4) return bytes.join('.');
  const groups = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address: groups, family: 'ipv6' }).address.replace(/^::ffff:(?=.*\.)/, '');
}

export function isLoopback({ address }: Listener): boolean {
  return address.startsWith('127.') || address === '::1';
}

export function isWildcard({ address }: Listener): boolean {
  return address === '0.0.0.0' || address === '::';
}

export function parseListeners(output: string): Listener[] {
  return rowsOf(output, 'listener').map(([protocol, place = '', pid = '', program = '', job = '']) => {
    const [address = '', port = ''] = place.split(':');
    const parsed = { address: addressOf(address), port: Number.parseInt(port, 16) };
    return { protocol: protocol === 'udp' ? 'udp' : 'tcp', ...parsed, pid, program, job };
  });
}

/** What two looks agree on. A look is no snapshot: the socket of a program that just starts or ends shows without its holder. */
export function lasting(first: Listener[], second: Listener[]): Listener[] {
  const keyOf = ({ protocol, port, program, job }: Listener): string => [protocol, port, program, job].join('\t');
  const earlier = new Set(first.map(keyOf));
  return second.filter((listener) => earlier.has(keyOf(listener)));
}

/** Undefined where the output holds no survey. */
export function parseSurvey(output: string): Survey | undefined {
  const limits = rowsOf(output, 'memory').map(Number).filter(Boolean);
  if (limits.length === 0) return undefined;
  const disks = rowsOf(output, 'disk').map(([folder = '', mount = '', free, options = '']): [string, Disk] => [
    folder,
    { mount, freeMiB: Math.floor(Number(free) / 1024), options: options.split(',') },
  ]);
  return {
    listeners: parseListeners(output),
    memoryMiB: Math.floor(Math.min(...limits) / 2 ** 20),
    disks: new Map(disks),
    glibc: /^glibc\tglibc (\S+)/m.exec(output)?.[1],
    loaders: rowsOf(output, 'loader').flat(),
    hasUfw: rowsOf(output, 'ufw').length > 0,
  };
}
