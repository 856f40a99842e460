import { latin1Bytes, readLatin1 } from '../../buffer/text.js';

const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const BLOCK = 64;

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));

function mix(round: number, b: number, c: number, d: number): number {
  if (round < 20) return ((b & c) | (~b & d)) + 0x5a827999;
  if (round < 40) return (b ^ c ^ d) + 0x6ed9eba1;
  return round < 60 ? ((b & c) | (b & d) | (c & d)) + 0x8f1bbcdc : (b ^ c ^ d) + 0xca62c1d6;
}

/** FIPS 180-4, 6.1. Web Crypto's is asynchronous, and the handshake asks nothing secret of it. */
function sha1(text: string): Uint8Array {
  const padded = latin1Bytes(`${text}\x80`.padEnd(BLOCK * Math.ceil((text.length + 9) / BLOCK), '\0'));
  const input = new DataView(padded.buffer, padded.byteOffset);
  input.setUint32(padded.length - 4, 8 * text.length);
  const state = Int32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0);
  for (let start = 0; start < padded.length; start += BLOCK) {
    const words: number[] = [];
    let [a, b, c, d, e] = state;
    for (let round = 0; round < 80; round++) {
      words[round] =
        round < 16
          ? input.getInt32(start + 4 * round)
          : rotate(words[round - 3] ^ words[round - 8] ^ words[round - 14] ^ words[round - 16], 1);
      [a, b, c, d, e] = [(rotate(a, 5) + mix(round, b, c, d) + e + words[round]) | 0, a, rotate(b, 30), c, d];
    }
    for (const [index, word] of [a, b, c, d, e].entries()) state[index] += word;
  }
  return Uint8Array.from({ length: 20 }, (_, at) => state[at >> 2] >> (24 - 8 * (at & 3)));
}

export function newKey(): string {
  return btoa(readLatin1(crypto.getRandomValues(new Uint8Array(16))));
}

/** What a server answers to a client's key (RFC 6455, 4.2.2). */
export function acceptKey(key: string): string {
  return btoa(readLatin1(sha1(key + GUID)));
}
