import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { loadUint } from '../buffer/numbers.js';
import { readLatin1, readUtf8 } from '../buffer/text.js';
import { channelError } from '../pipeline/codec-error.js';
import { quote } from '../support/escape.js';
import { type Addresses, formatAddress } from './address.js';

// HAProxy's PROXY protocol, versions 1 and 2.

const TEXT_SIGNATURE = 'PROXY ';
const BINARY_SIGNATURE = '\r\n\r\n\0\r\nQUIT\n';
const LONGEST_LINE = 107;
const FIXED_LENGTH = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
/** By family: unspecified, IPv4, IPv6 and Unix. */
const ADDRESS_LENGTHS = [0, 4, 16, 108];
const UNIX = 3;

export interface ProxyHeader {
  readonly length: number;
  /** Undefined if the proxy speaks for itself, as in a health check. */
  readonly addresses: Addresses | undefined;
}

export function badProxyHeader(problem: string): Error {
  return channelError('channel.bad-proxy-header', `proxyProtocol is on, but ${problem}`);
}

/** Undefined while more bytes are needed. */
export function readProxyHeader(bytes: Uint8Array): ProxyHeader | undefined {
  const start = readLatin1(bytes, 0, Math.min(bytes.length, LONGEST_LINE));
  if (start.startsWith(TEXT_SIGNATURE)) return readLine(start);
  if (start.startsWith(BINARY_SIGNATURE)) return readBinary(bytes);
  if (TEXT_SIGNATURE.startsWith(start) || BINARY_SIGNATURE.startsWith(start)) return undefined;
  throw badProxyHeader(`the connection starts with ${quote(bytes)}, not with a PROXY header`);
}

function readLine(text: string): ProxyHeader | undefined {
  const length = text.indexOf('\n') + 1;
  if (length === 0 && text.length < LONGEST_LINE) return undefined;
  const line = text.slice(0, length);
  if (/^PROXY UNKNOWN(?: .*)?\r\n$/.test(line)) return { length, addresses: undefined };
  const [, version, from, to, fromPort, toPort] =
    /^PROXY TCP([46]) (\S+) (\S+) (0|[1-9]\d*) (0|[1-9]\d*)\r\n$/.exec(line) ?? [];
  const isAddress = version === '4' ? isIPv4 : isIPv6;
  if (!version || !isAddress(from) || !isAddress(to) || Math.max(Number(fromPort), Number(toPort)) > 65_535) {
    throw badProxyHeader(`${quote(text)} is no line of version 1`);
  }
  return {
    length,
    addresses: { remote: formatAddress(from, Number(fromPort)), local: formatAddress(to, Number(toPort)) },
  };
}

function readBinary(bytes: Uint8Array): ProxyHeader | undefined {
  if (bytes.length < FIXED_LENGTH) return undefined;
  const [command, family, transport] = [bytes[12], bytes[13] >> 4, bytes[13] & 0x0f];
  const length = FIXED_LENGTH + loadUint(bytes, 14, 2, false);
  const size = command === LOCAL ? 0 : ADDRESS_LENGTHS[family];
  const portsAt = FIXED_LENGTH + 2 * size;
  const needed = portsAt + (size === 0 || family === UNIX ? 0 : 4);
  if ((command !== LOCAL && (command !== PROXY || transport > 2)) || !(length >= needed)) {
    throw badProxyHeader(`${quote(bytes, 12, FIXED_LENGTH)} is no command, family and length of version 2`);
  }
  if (bytes.length < length) return undefined;
  const addressAt = (index: number): string | undefined => {
    const address = bytes.subarray(FIXED_LENGTH + index * size, FIXED_LENGTH + (index + 1) * size);
    if (family === UNIX) return readUtf8(address).split('\0')[0];
    return formatAddress(
      size === 4 ? address.join('.') : ipv6(address),
      loadUint(bytes, portsAt + 2 * index, 2, false),
    );
  };
  return { length, addresses: size === 0 ? undefined : { remote: addressAt(0), local: addressAt(1) } };
}

export function ipv6(bytes: Uint8Array): string {
  const groups = Array.from({ length: 8 }, (_, index) => loadUint(bytes, 2 * index, 2, false).toString(16));
  return new SocketAddress({ address: groups.join(':'), family: 'ipv6' }).address;
}
