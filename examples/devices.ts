// Framings that docs/framing.md describes, each as a pipeline that reads and writes.
import {
  ComputedLengthFrameDecoder,
  DelimiterBasedFrameDecoder,
  DelimiterFrameEncoder,
  pipeline,
} from 'framewright';

const text = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);

/** Modbus's CRC. Over a frame that ends in its own, it is 0. */
function crc16(bytes: Uint8Array): number {
  let crc = 0xffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xa001 : 0);
  }
  return crc;
}

/** Of a server's reply: an address, a function, its data and the CRC. */
function modbusReplyLength([, code, count]: Uint8Array): number | undefined {
  if (code === undefined) return undefined;
  if (code > 0x80) return 5;
  if (code >= 1 && code <= 4) return count === undefined ? undefined : count + 5;
  return [5, 6, 15, 16].includes(code) ? 8 : 0;
}

/** For a Modbus RTU client. Messages are frames without their CRC. */
export function modbusRtu() {
  return pipeline()
    .add(
      new ComputedLengthFrameDecoder({
        frameLength: modbusReplyLength,
        check: (frame) => crc16(frame) === 0,
      }),
    )
    .map(
      (frame) => frame.subarray(0, -2),
      (request: Uint8Array) => Uint8Array.of(...request, crc16(request), crc16(request) >> 8),
    );
}

function nmeaChecksum(sentence: string): string {
  const sum = [...sentence].reduce((bits, character) => bits ^ character.charCodeAt(0), 0);
  return `*${sum.toString(16).toUpperCase().padStart(2, '0')}`;
}

/** NMEA 0183. Messages are the fields between `$` and `*`. */
export function nmea() {
  const layout = {
    magic: '$',
    delimiter: '\r\n',
    restartAtMagic: true,
    check: (frame: Uint8Array) => text(frame).slice(-5, -2) === nmeaChecksum(text(frame).slice(1, -5)),
  };
  return pipeline()
    .add(new DelimiterFrameEncoder(layout))
    .add(new DelimiterBasedFrameDecoder(layout))
    .map(
      (frame) => text(frame).slice(0, -3).split(','),
      (fields: string[]) => fields.join() + nmeaChecksum(fields.join()),
    );
}

/** Git's pkt-line. Messages are text, or 0, 1 and 2 for the packets that have none. */
export function pktLine() {
  const statedLength = (bytes: Uint8Array): number => Number(`0x${text(bytes.subarray(0, 4))}`);
  const digits = (length: number): string => length.toString(16).padStart(4, '0');
  const encode = (packet: string): Uint8Array => new TextEncoder().encode(packet);
  return pipeline()
    .add(
      new ComputedLengthFrameDecoder({
        frameLength: (bytes) => (bytes.length < 4 ? undefined : Math.max(4, statedLength(bytes)) || 0),
      }),
    )
    .map(
      (frame) => (statedLength(frame) < 4 ? statedLength(frame) : text(frame.subarray(4))),
      (packet: string | number) =>
        encode(typeof packet === 'number' ? digits(packet) : digits(4 + encode(packet).length) + packet),
    );
}
