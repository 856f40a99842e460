import { startsTlsRecord } from '../buffer/sniff.js';
import { readLatin1 } from '../buffer/text.js';
import { PROTOCOLS, type ProtocolName, recognise } from '../protocols/table.js';
import type { TcpConnection } from './connections.js';
import type { End } from './flow.js';
import { portOf } from './layers.js';

/** A protocol is known by this much of a stream, which has room for a long request line. */
export const SIGN_LENGTH: number = 16 * 1024;

export interface Sign {
  readonly name: ProtocolName | 'tls';
  /** The client's end, if the bytes tell it. */
  readonly client: End | undefined;
  /** Whether the other side could have sent the same, as a Redis reply can look like a command. */
  readonly isInDoubt?: boolean;
}

/** Servers mostly have short ports, and clients the ephemeral ones or, behind NAT, any long one. */
const PORT_RANGES = [10_000, 32_768, 65_536];

export function textOfStart(bytes: Uint8Array): string {
  return readLatin1(bytes, 0, Math.min(bytes.length, SIGN_LENGTH));
}

export function signOf(start: Uint8Array, end: End): Sign | undefined {
  if (startsTlsRecord(start)) return { name: 'tls', client: undefined };
  const text = textOfStart(start);
  const name = recognise(text);
  if (!name) return undefined;
  const side = PROTOCOLS[name].pair?.side ?? PROTOCOLS[name].sideOf?.(text);
  const isInDoubt = Object.values(PROTOCOLS).filter(({ sign }) => sign?.pattern.test(text)).length > 1;
  return { name, client: side && (side === 'client' ? end : otherEnd(end)), isInDoubt };
}

export function otherEnd(end: End): End {
  return end === 0 ? 1 : 0;
}

/** By the handshake, or else by the bytes, or else by the ports: a server's is one that is given, or the lower. */
export function clientOf(
  { opener, endpoints }: TcpConnection,
  sign: Sign | undefined,
  serverPorts: readonly number[] = [],
): End {
  if (opener !== undefined) return opener;
  const [first, second] = endpoints.map(portOf);
  const rankOf = (port: number): number =>
    serverPorts.includes(port) ? -1 : PORT_RANGES.findIndex((end) => port < end);
  const isClear = rankOf(first) !== rankOf(second);
  const byPorts = (isClear ? rankOf(first) < rankOf(second) : first < second) ? 1 : 0;
  return sign?.isInDoubt && isClear ? byPorts : (sign?.client ?? byPorts);
}
