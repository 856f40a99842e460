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

const FIRST_EPHEMERAL_PORT = 32_768;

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

/** By the handshake, or else by the bytes, or else by the ports: a server's is the one given, or the lower. */
export function clientOf(
  { opener, endpoints }: TcpConnection,
  sign: Sign | undefined,
  serverPort?: number,
): End {
  const [first, second] = endpoints.map(portOf);
  const isServerFirst = serverPort === undefined ? first < second : first === serverPort;
  if (opener !== undefined) return opener;
  if (sign?.isInDoubt && first >= FIRST_EPHEMERAL_PORT !== second >= FIRST_EPHEMERAL_PORT)
    return first < second ? 1 : 0;
  const byBytes = sign?.isInDoubt && serverPort !== undefined ? undefined : sign?.client;
  return byBytes ?? (isServerFirst ? 1 : 0);
}
