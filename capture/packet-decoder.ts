import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { loadUint } from '../buffer/numbers.js';
import { readLatin1 } from '../buffer/text.js';
import { ByteToMessageDecoder } from '../codecs/byte-to-message-decoder.js';
import { CodecError, malformed, truncated } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import { count, quote } from '../support/escape.js';

export interface Packet {
  readonly linkType: number;
  /** Microseconds since 1970. */
  readonly time: number;
  readonly bytes: Uint8Array;
  /** How many more it had on the wire. */
  readonly cutLength: number;
}

interface Interface {
  readonly linkType: number;
  readonly snapLength: number;
  ticksASecond: number;
  /** Seconds to add to each time. */
  timeOffset: number;
}

// The first four bytes: pcap in microseconds and in nanoseconds, each big- and little-endian, and pcapng.
const PCAP_MAGICS = ['\xa1\xb2\xc3\xd4', '\xd4\xc3\xb2\xa1', '\xa1\xb2\x3c\x4d', '\x4d\x3c\xb2\xa1'];
const PCAPNG_MAGIC = '\n\r\r\n';
const MAGIC_STARTS = new Set([...PCAP_MAGICS, PCAPNG_MAGIC].map((magic) => magic.charCodeAt(0)));
const PCAP_VERSIONS = ['\0\x02\0\x04', '\x02\0\x04\0'];
const PCAP_HEADER = 24;
const PCAP_RECORD_HEADER = 16;

const SECTION = 0x0a0d0d0a;
const INTERFACE = 1;
const OLD_PACKET = 2;
const SIMPLE_PACKET = 3;
const PACKET = 6;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const TIME_RESOLUTION = 9;
const TIME_OFFSET = 14;
/** Its type, and its length at both ends. */
const EMPTY_BLOCK = 12;
const LEAST_LENGTHS: Readonly<Record<number, number>> = {
  [SECTION]: 28,
  [INTERFACE]: 20,
  [OLD_PACKET]: 32,
  [SIMPLE_PACKET]: 16,
  [PACKET]: 32,
};

const LARGEST_RECORD = 16 * 2 ** 20;
const MOST_INTERFACES = 65_536;

/** Undefined means that it may, and that it takes more bytes to tell. */
export function startsCapture(bytes: Uint8Array): boolean | undefined {
  const start = readLatin1(bytes, 0, Math.min(4, bytes.length));
  if (![...PCAP_MAGICS, PCAPNG_MAGIC].some((magic) => magic.startsWith(start))) return false;
  return start.length === 4 || undefined;
}

/** Decodes a pcap or a pcapng file into its packets. */
export class PacketDecoder extends ByteToMessageDecoder<Packet> {
  override readonly name: string = 'PacketDecoder';
  #format: 'pcap' | 'pcapng' | undefined;
  #isLittle = false;
  /** Those of the current section. A pcap file has one. */
  #interfaces: Interface[] = [];
  #time = 0;

  protected decode(input: ByteBuffer, ctx: Context<Packet>): void {
    if (this.#format && this.#startsAnotherFile(input)) this.#format = undefined;
    if (this.#format === 'pcap') this.#decodeRecord(input, ctx);
    else if (this.#format === 'pcapng') this.#decodeBlock(input, ctx);
    else if (this.#has(input, 4)) this.#decodeStart(input, ctx);
  }

  protected override decodeLast(input: ByteBuffer): void {
    if (this.#format && input.readableBytes === 0) return;
    const inside = this.#format
      ? `a packet, of which ${count(input.readableBytes, 'byte')} came`
      : "a capture's header";
    throw truncated('capture.truncated', inside, { offset: this.streamOffset + input.readableBytes });
  }

  #has(input: ByteBuffer, length: number): boolean {
    if (length > LARGEST_RECORD) {
      const message = `A record of ${length} bytes is over the limit of ${LARGEST_RECORD}, so the capture must be damaged`;
      throw new CodecError({ kind: 'too-long', code: 'capture.record-too-long', message });
    }
    if (input.readableBytes < length) this.waitFor(length);
    return input.readableBytes >= length;
  }

  #uint(input: ByteBuffer, at: number, width = 4): number {
    return loadUint(input.bytes, input.readerIndex + at, width, this.#isLittle);
  }

  /** As in files that were joined with cat. No packet of our age has such a time. */
  #startsAnotherFile(input: ByteBuffer): boolean {
    if (input.readableBytes < 4 || !MAGIC_STARTS.has(input.bytes[input.readerIndex])) return false;
    const magic = input.getText(input.readerIndex, 4, 'latin1');
    if (this.#format === 'pcapng') return PCAP_MAGICS.includes(magic);
    if (input.readableBytes < 8) return false;
    const version = input.getText(input.readerIndex + 4, 4, 'latin1');
    return magic === PCAPNG_MAGIC || (PCAP_MAGICS.includes(magic) && PCAP_VERSIONS.includes(version));
  }

  #decodeStart(input: ByteBuffer, ctx: Context<Packet>): void {
    const magic = input.getText(input.readerIndex, 4, 'latin1');
    if (magic === PCAPNG_MAGIC) {
      this.#format = 'pcapng';
      this.#decodeBlock(input, ctx);
      return;
    }
    const variant = PCAP_MAGICS.indexOf(magic);
    if (variant < 0) throw damaged(`Expected a pcap or a pcapng file, found ${quote(input.bytes)}`);
    if (!this.#has(input, PCAP_HEADER)) return;
    this.#isLittle = variant % 2 === 1;
    if (this.#uint(input, 4, 2) !== 2)
      throw damaged(`Expected version 2 of pcap, found ${this.#uint(input, 4, 2)}`);
    // The upper bits say whether frames end in a checksum, which IP's own length leaves out.
    const linkType = this.#uint(input, 20) & 0xffff;
    this.#interfaces = [{ linkType, snapLength: 0, ticksASecond: variant < 2 ? 1e6 : 1e9, timeOffset: 0 }];
    this.#format = 'pcap';
    input.skip(PCAP_HEADER);
  }

  //  seconds   fraction   captured length   original length   packet
  #decodeRecord(input: ByteBuffer, ctx: Context<Packet>): void {
    if (!this.#has(input, PCAP_RECORD_HEADER)) return;
    const captured = this.#uint(input, 8);
    if (!this.#has(input, PCAP_RECORD_HEADER + captured)) return;
    const [{ linkType, ticksASecond }] = this.#interfaces;
    const time = 1e6 * this.#uint(input, 0) + Math.floor(this.#uint(input, 4) / (ticksASecond / 1e6));
    const cutLength = Math.max(0, this.#uint(input, 12) - captured);
    input.skip(PCAP_RECORD_HEADER);
    ctx.emit({ linkType, time, bytes: input.readBytes(captured), cutLength });
  }

  //  type   length   body   length
  #decodeBlock(input: ByteBuffer, ctx: Context<Packet>): void {
    if (!this.#has(input, EMPTY_BLOCK)) return;
    const type = this.#uint(input, 0);
    if (type === SECTION) {
      this.#isLittle = input.bytes[input.readerIndex + 8] === (BYTE_ORDER_MAGIC & 0xff);
      if (this.#uint(input, 8) !== BYTE_ORDER_MAGIC)
        throw damaged("Expected pcapng's byte-order magic in a section");
    }
    const length = this.#uint(input, 4);
    if (length % 4 !== 0 || length < (LEAST_LENGTHS[type] ?? EMPTY_BLOCK))
      throw damaged(`A block of type ${type} cannot have a length of ${length}`);
    if (!this.#has(input, length)) return;
    if (this.#uint(input, length - 4) !== length)
      throw damaged('The lengths at the two ends of a block differ');
    if (type === SECTION) this.#beginSection(input);
    if (type === INTERFACE) this.#addInterface(input, length - 4);
    const isPacket = type === PACKET || type === OLD_PACKET || type === SIMPLE_PACKET;
    const packet = isPacket ? this.#packetOf(input, type, length - 4) : undefined;
    input.skip(length);
    if (packet) ctx.emit(packet);
  }

  #beginSection(input: ByteBuffer): void {
    if (this.#uint(input, 12, 2) !== 1)
      throw damaged(`Expected version 1 of pcapng, found ${this.#uint(input, 12, 2)}`);
    this.#interfaces = [];
  }

  #addInterface(input: ByteBuffer, end: number): void {
    const added = {
      linkType: this.#uint(input, 8, 2),
      snapLength: this.#uint(input, 12),
      ticksASecond: 1e6,
      timeOffset: 0,
    };
    // Each option is a code, a length, and a value that is padded to four bytes.
    for (let at = 16; at + 4 <= end && this.#uint(input, at, 2) !== 0; ) {
      const [code, length] = [this.#uint(input, at, 2), this.#uint(input, at + 2, 2)];
      const value = input.readerIndex + at + 4;
      at += 4 + 4 * Math.ceil(length / 4);
      if (at > end) throw damaged("An interface's option runs past its block");
      const exponent = input.bytes[value];
      if (code === TIME_RESOLUTION && length === 1)
        added.ticksASecond = exponent < 0x80 ? 10 ** exponent : 2 ** (exponent - 0x80);
      if (code === TIME_OFFSET && length === 8)
        added.timeOffset = Number(input.getBigInt(value, this.#isLittle ? 'little' : 'big'));
    }
    if (this.#interfaces.push(added) > MOST_INTERFACES)
      throw damaged(`A section has over ${MOST_INTERFACES} interfaces`);
  }

  #packetOf(input: ByteBuffer, type: number, end: number): Packet {
    const isSimple = type === SIMPLE_PACKET;
    const index = isSimple ? 0 : this.#uint(input, 8, type === PACKET ? 4 : 2);
    const source = this.#interfaces[index];
    if (!source) throw damaged(`A packet names the interface ${index}, which its section has not described`);
    const start = isSimple ? 12 : 28;
    const original = this.#uint(input, start - 4);
    const captured = isSimple ? Math.min(original, source.snapLength || original) : this.#uint(input, 20);
    if (start + captured > end) throw damaged(`A packet of ${count(captured, 'byte')} runs past its block`);
    // A simple packet has no time of its own.
    if (!isSimple) this.#time = toMicroseconds(this.#uint(input, 12), this.#uint(input, 16), source);
    const bytes = input.getBytes(input.readerIndex + start, captured);
    return {
      linkType: source.linkType,
      time: this.#time,
      bytes,
      cutLength: Math.max(0, original - captured),
    };
  }
}

function toMicroseconds(high: number, low: number, { ticksASecond, timeOffset }: Interface): number {
  // A double cannot count nanoseconds since 1970.
  const ticks = (BigInt(high) << 32n) + BigInt(low);
  return Number((ticks * 1_000_000n) / BigInt(ticksASecond)) + 1e6 * timeOffset;
}

function damaged(message: string): CodecError {
  return malformed('capture.bad-file', message);
}
