import type { HeadersInput } from '../../codecs/header-list.js';
import { listMembers, TOKEN } from '../../codecs/http/grammar.js';
import type { HttpHeaders } from '../../codecs/http/headers.js';
import type { WebSocketDeflate } from '../../codecs/websocket/deflate.js';
import { type Options, optional } from '../../support/options.js';

/** What both handshakes take. */
export interface HandshakeOptions {
  /** The subprotocols that this side speaks, with the best first. */
  protocols?: readonly string[] | undefined;
  /** More headers for this side's half of the handshake. */
  headers?: HeadersInput | undefined;
  /** Turns compression on: `perMessageDeflate()`, from `framewright/node`. */
  deflate?: WebSocketDeflate | undefined;
}

export const HANDSHAKE_OPTIONS: Options<HandshakeOptions, keyof HandshakeOptions> = {
  protocols: optional(
    'a list of different names, each an HTTP token',
    (value) =>
      Array.isArray(value) &&
      new Set(value).size === value.length &&
      value.every((name) => typeof name === 'string' && TOKEN.test(name)),
  ),
  headers: optional('an object or a list of pairs', (value) => typeof value === 'object' && value !== null),
  deflate: optional(
    'what perMessageDeflate() from framewright/node returns',
    (value) => (value as WebSocketDeflate | null)?.name === 'permessage-deflate',
  ),
};

export function upgradesToWebSocket(headers: HttpHeaders): boolean {
  return (
    headers.has('upgrade') &&
    listMembers(headers.getAll('upgrade')).some((name) => name.toLowerCase() === 'websocket')
  );
}

/** The handshake's own headers, and then the user's, which may not repeat them. */
export function withHeaders(own: Record<string, string | undefined>, given: HttpHeaders): [string, string][] {
  const clash = Object.keys(own).find((name) => given.has(name));
  if (clash) throw new TypeError(`The handshake sets the header ${clash} itself`);
  const pairs = Object.entries(own).filter((pair): pair is [string, string] => Boolean(pair[1]));
  return [...pairs, ...given];
}
