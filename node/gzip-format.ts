import zlib from 'node:zlib';

// Node's gunzip fails on bytes after the stream, and drops its last output as it does. So for responses the
// wrappers of RFC 1950 and RFC 1952 are read here, round a raw inflater.

/** Takes one byte with each `next`, and returns whether they were right. */
export type ByteParser = Generator<void, boolean, number>;

/** What lies round a raw deflate stream. */
export interface Wrapper {
  readonly initialChecksum: number;
  header(): ByteParser;
  checksum(data: Uint8Array, soFar: number): number;
  trailer(checksum: number, length: number): ByteParser;
}

const [HAS_HEADER_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0];
const ADLER_MODULUS = 65_521;

function* skip(length: number): Generator<void, void, number> {
  for (let left = length; left > 0; left--) yield;
}

function* expect(bytes: number[]): ByteParser {
  for (const byte of bytes) if ((yield) !== byte) return false;
  return true;
}

function littleEndian(value: number): number[] {
  return [0, 8, 16, 24].map((shift) => (value >>> shift) & 0xff);
}

let crcTable: number[] | undefined;

/** Node has its own from 20.15 on. */
function crc32(data: Uint8Array, soFar: number): number {
  crcTable ??= Array.from({ length: 256 }, (_, byte) => {
    let value = byte;
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    return value;
  });
  let crc = ~soFar;
  for (let at = 0; at < data.length; at++) crc = crcTable[(crc ^ data[at]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

export const GZIP: Wrapper = {
  initialChecksum: 0,
  *header() {
    if (!(yield* expect([0x1f, 0x8b, 8]))) return false;
    const flags = yield;
    yield* skip(6);
    if (flags & HAS_EXTRA) yield* skip((yield) + 256 * (yield));
    for (const field of [HAS_NAME, HAS_COMMENT]) while (flags & field && (yield) !== 0);
    if (flags & HAS_HEADER_CRC) yield* skip(2);
    return (flags & RESERVED) === 0;
  },
  checksum: zlib.crc32 ?? crc32,
  trailer: (checksum, length) => expect([...littleEndian(checksum), ...littleEndian(length)]),
};

export const ZLIB: Wrapper = {
  initialChecksum: 1,
  *header() {
    yield* skip(2);
    return true;
  },
  checksum(data, soFar) {
    let [low, high] = [soFar & 0xffff, soFar >>> 16];
    for (let at = 0; at < data.length; at++) {
      low += data[at];
      high += low;
    }
    // A chunk is too short for the sums to lose a digit.
    return (high % ADLER_MODULUS) * 0x10000 + (low % ADLER_MODULUS);
  },
  trailer: (checksum) => expect(littleEndian(checksum).reverse()),
};

/** Some senders leave out the zlib wrapper that "deflate" should have (RFC 9110, 8.4.1.2; RFC 1950, 2.2). */
export function hasZlibHeader([method, flags]: Uint8Array): boolean {
  return (method & 0x8f) === 0x08 && (method * 256 + flags) % 31 === 0;
}
