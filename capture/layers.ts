import { viewOf } from '../buffer/bytes.js';
import { loadUint } from '../buffer/numbers.js';
import type { Packet } from './packet-decoder.js';

/** An IP packet, or a fragment of one. */
export interface Datagram {
  readonly protocol: number;
  /** An address has a character for each 16 bits. */
  readonly source: string;
  readonly destination: string;
  readonly payload: Uint8Array;
  /** How much of the payload the snap length has cut off. */
  readonly cutLength: number;
  readonly fragment: { readonly id: number; readonly offset: number; readonly isLast: boolean } | undefined;
}

export interface Segment {
  /** An address, and a character for the port. */
  readonly source: string;
  readonly destination: string;
  readonly time: number;
  readonly sequence: number;
  readonly acknowledged: number | undefined;
  readonly flags: number;
  readonly data: Uint8Array;
  /** Of the data on the wire. */
  readonly length: number;
}

/** Why a packet gives no segment. */
export type Skip = 'unknown-link' | 'damaged' | 'ARP' | 'no IP' | `EtherType 0x${string}`;

/** What a link or a tunnel carries. */
export type Frame = Pick<Packet, 'bytes' | 'cutLength'>;

export const FIN = 1;
export const SYN = 2;
export const RST = 4;
const PSH = 8;

/** A single byte that is not pushed may be a keep-alive's. */
export function isSurelyData({ length, flags }: Segment): boolean {
  return length > 1 || (length === 1 && (flags & PSH) !== 0);
}
const ACK = 16;

export const IPV4 = 0x0800;
export const IPV6 = 0x86dd;
export const ETHERNET = 0x6558;
const ARP = 0x0806;
const MPLS = [0x8847, 0x8848];
const NFLOG = 239;
const NFLOG_PAYLOAD = 9;
/** A lower EtherType is a length. */
const LEAST_TYPE = 0x0600;
const PPPOE = 0x8864;
const VLAN_TAGS = [0x8100, 0x88a8, 0x9100];
const PPP_TYPES: Readonly<Record<number, number>> = { 33: IPV4, 87: IPV6 };
export const TCP = 6;
const FRAGMENT_HEADER = 44;
const AUTHENTICATION_HEADER = 51;
const EXTENSION_HEADERS = [0, 43, 60, FRAGMENT_HEADER, AUTHENTICATION_HEADER];

/** By link type: the length of its header, and where that has an EtherType, if it does. */
const LINKS: Readonly<Record<number, readonly [length: number, typeAt?: number]>> = {
  // Ethernet, and Linux's SLL and SLL2.
  1: [14, 12],
  113: [16, 14],
  276: [20, 0],
  // BSD loopback, in either byte order.
  0: [4],
  108: [4],
  // Raw IP, by each of its numbers.
  12: [0],
  14: [0],
  101: [0],
  228: [0],
  229: [0],
};

export const short = (bytes: Uint8Array, at: number): number => (bytes[at] << 8) | bytes[at + 1];

function typeByVersion(bytes: Uint8Array, at: number): number {
  return bytes[at] >> 4 === 4 ? IPV4 : bytes[at] >> 4 === 6 ? IPV6 : 0;
}

/** NFLOG has attributes in the byte order of its host, of which the first is short. */
function nflogPayloadAt(bytes: Uint8Array): number {
  const isLittle = bytes[4] !== 0;
  for (let at = 4; at + 4 <= bytes.length; at += Math.max(4, (loadUint(bytes, at, 2, isLittle) + 3) & ~3))
    if (loadUint(bytes, at + 2, 2, isLittle) === NFLOG_PAYLOAD) return at + 4;
  return bytes.length;
}

export function datagramOf(packet: Packet): Datagram | Skip {
  const { bytes, linkType } = packet;
  const link = linkType === NFLOG ? [nflogPayloadAt(bytes)] : LINKS[linkType];
  if (!link) return 'unknown-link';
  const [start, typeAt] = link;
  return datagramAt(packet, start, typeAt === undefined ? typeByVersion(bytes, start) : short(bytes, typeAt));
}

/** Goes through the headers from one that has this EtherType to IP's. */
export function datagramAt(frame: Frame, first: number, firstType: number): Datagram | Skip {
  const { bytes } = frame;
  for (let [start, type] = [first, firstType]; start < bytes.length; ) {
    if (type === IPV4) return readIpv4(frame, start);
    if (type === IPV6) return readIpv6(frame, start);
    if (type === ETHERNET) [type, start] = [short(bytes, start + 12), start + 14];
    else if (VLAN_TAGS.includes(type)) [type, start] = [short(bytes, start + 2), start + 4];
    else if (type === PPPOE) [type, start] = [PPP_TYPES[short(bytes, start + 6)] ?? 0, start + 8];
    else if (MPLS.includes(type)) [type, start] = afterLabel(bytes, start, type);
    else return type === ARP ? 'ARP' : type < LEAST_TYPE ? 'no IP' : `EtherType 0x${type.toString(16)}`;
  }
  return frame.cutLength > 0 ? 'damaged' : 'no IP';
}

// RFC 3032, 2.1. After the last label comes IP, or a control word of zeros and Ethernet (RFC 4448).
function afterLabel(bytes: Uint8Array, start: number, type: number): [type: number, start: number] {
  if (!(bytes[start + 2] & 1)) return [type, start + 4];
  return bytes[start + 4] >> 4 === 0 ? [ETHERNET, start + 8] : [typeByVersion(bytes, start + 4), start + 4];
}

// RFC 791, 3.1.
function readIpv4(packet: Frame, start: number): Datagram | Skip {
  const { bytes } = packet;
  const headerLength = 4 * (bytes[start] & 0xf);
  if (start + 20 > bytes.length) return 'damaged';
  if (bytes[start] >> 4 !== 4 || headerLength < 20) return 'damaged';
  const place = short(bytes, start + 6);
  const [offset, isLast] = [8 * (place & 0x1fff), (place & 0x2000) === 0];
  const fragment = offset === 0 && isLast ? undefined : { id: short(bytes, start + 4), offset, isLast };
  const length = short(bytes, start + 2);
  return toDatagram(
    packet,
    bytes[start + 9],
    start + 12,
    4,
    start + headerLength,
    length && start + length,
    fragment,
  );
}

// RFC 8200, 3 and 4.
function readIpv6(packet: Frame, start: number): Datagram | Skip {
  const { bytes } = packet;
  if (start + 40 > bytes.length || bytes[start] >> 4 !== 6) return 'damaged';
  let next = bytes[start + 6];
  let at = start + 40;
  let fragment: Datagram['fragment'];
  while (EXTENSION_HEADERS.includes(next) && !fragment) {
    if (at + 8 > bytes.length) return 'damaged';
    const place = short(bytes, at + 2);
    if (next === FRAGMENT_HEADER && (place & 0xfff9) !== 0)
      fragment = { id: loadUint(bytes, at + 4, 4, false), offset: place & 0xfff8, isLast: (place & 1) === 0 };
    const units = next === FRAGMENT_HEADER ? 0 : bytes[at + 1];
    [next, at] = [bytes[at], at + 8 + units * (next === AUTHENTICATION_HEADER ? 4 : 8)];
  }
  const length = short(bytes, start + 4);
  return toDatagram(packet, next, start + 8, 16, at, length && start + 40 + length, fragment);
}

function addressAt(bytes: Uint8Array, at: number, size: number): string {
  let address = '';
  for (let index = at; index < at + size; index += 2) address += String.fromCharCode(short(bytes, index));
  return address;
}

/** A stated end of 0 is that of a packet which the network card was still to cut up. */
function toDatagram(
  { bytes, cutLength }: Frame,
  protocol: number,
  addresses: number,
  size: number,
  start: number,
  statedEnd: number,
  fragment: Datagram['fragment'],
): Datagram | Skip {
  const end = statedEnd || bytes.length + cutLength;
  const capturedEnd = Math.min(end, bytes.length);
  if (start > capturedEnd) return 'damaged';
  return {
    protocol,
    source: addressAt(bytes, addresses, size),
    destination: addressAt(bytes, addresses + size, size),
    payload: viewOf(bytes, start, capturedEnd),
    cutLength: end - capturedEnd,
    fragment,
  };
}

// RFC 9293, 3.1. Checksums are not checked, since the sender's own captures are taken before they are filled in.
export function segmentOf(
  { source, destination, payload, cutLength }: Datagram,
  time: number,
): Segment | undefined {
  const headerLength = 4 * (payload[12] >> 4);
  const length = payload.length + cutLength - headerLength;
  if (payload.length < 14 || headerLength < 20 || length < 0) return undefined;
  return {
    source: source + String.fromCharCode(short(payload, 0)),
    destination: destination + String.fromCharCode(short(payload, 2)),
    time,
    sequence: loadUint(payload, 4, 4, false),
    acknowledged: payload[13] & ACK ? loadUint(payload, 8, 4, false) : undefined,
    flags: payload[13],
    data: viewOf(payload, Math.min(headerLength, payload.length)),
    length,
  };
}

export function portOf(endpoint: string): number {
  return endpoint.charCodeAt(endpoint.length - 1);
}

/** As `host:port`. */
export function formatEndpoint(endpoint: string): string {
  const [high, low] = [endpoint.charCodeAt(0), endpoint.charCodeAt(1)];
  if (endpoint.length === 3)
    return `${high >> 8}.${high & 0xff}.${low >> 8}.${low & 0xff}:${portOf(endpoint)}`;
  const words = Array.from({ length: 8 }, (_, at) => endpoint.charCodeAt(at).toString(16));
  return `${new URL(`http://[${words.join(':')}]`).hostname}:${portOf(endpoint)}`;
}
