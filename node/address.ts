import { integer, type Options, optional, withoutDefault } from '../support/options.js';

/** Where to listen or connect: a port and a host, or a path. */
export interface AddressOptions {
  port?: number | undefined;
  /** Default `'127.0.0.1'`. */
  host?: string | undefined;
  /** A Unix socket or a Windows pipe. */
  path?: string | undefined;
}

const LOOPBACK = '127.0.0.1';

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';

export const ADDRESS_OPTIONS: Options<AddressOptions, keyof AddressOptions> = {
  port: withoutDefault(integer(0, 0, 65535)),
  host: optional('a host name or address', isText),
  path: optional('a path', isText),
};

export function addressOf(
  owner: string,
  { port, host, path }: AddressOptions,
): { path: string } | { port: number; host: string } {
  if (path !== undefined && port === undefined && host === undefined) return { path };
  if (path === undefined && port !== undefined) return { port, host: host ?? LOOPBACK };
  throw new TypeError(`${owner} takes either a port, with a host if need be, or a path`);
}

/** The two ends of a connection, where its socket does not know them. */
export interface Addresses {
  readonly local?: string | undefined;
  readonly remote?: string | undefined;
}

export function formatAddress(host: string | undefined, port: number | undefined): string | undefined {
  if (host === undefined) return undefined;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
