import { createRequire } from 'node:module';
import type { TLSSocket } from 'node:tls';

// Each of these takes as long to import as the rest of this entry, and many programs never need it.

export function load<Module>(name: string): Module {
  return createRequire(process.execPath)(name);
}

export const loadTls = (): typeof import('node:tls') => load('node:tls');

export function isTlsSocket(stream: object): stream is TLSSocket {
  return (stream as Partial<TLSSocket>).encrypted === true && 'getPeerFinished' in stream;
}
