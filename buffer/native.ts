/** The routines of Node's Buffer that beat plain JavaScript. Each works on any Uint8Array. */
export interface NativeBytes {
  /** From Node 24 on, `readUtf8` beats the detours that are worth taking before. */
  readonly isFastAtUtf8: boolean;
  readLatin1(bytes: Uint8Array, start: number, end: number): string;
  readUtf8(bytes: Uint8Array, start: number, end: number): string;
  /** Little-endian code units. */
  readUtf16(bytes: Uint8Array, start: number, end: number): string;
  writeLatin1(bytes: Uint8Array, text: string, at: number): number;
  writeUtf8(bytes: Uint8Array, text: string, at: number): number;
  utf8Length(text: string): number;
  readonly isUtf8: ByteTest | undefined;
  indexOf(bytes: Uint8Array, byte: number, from: number): number;
  /** Memory that is not zeroed: the caller fills all of it. */
  allocate(length: number): Uint8Array;
}

type ByteTest = (bytes: Uint8Array) => boolean;
type Read = (this: Uint8Array, start: number, end: number) => string;
type Write = (this: Uint8Array, text: string, at: number, maxLength: number) => number;

interface BufferClass {
  prototype: {
    latin1Slice: Read;
    utf8Slice: Read;
    ucs2Slice: Read;
    latin1Write: Write;
    utf8Write: Write;
    indexOf(this: Uint8Array, byte: number, from: number): number;
  };
  byteLength(text: string): number;
  allocUnsafeSlow(length: number): Uint8Array;
}

interface NodeGlobals {
  Buffer: BufferClass;
  process?: { version?: string; getBuiltinModule?(name: string): { isAscii?: ByteTest; isUtf8?: ByteTest } };
}

/** From this size on, Node makes a Latin-1 string outside the JavaScript heap, which is faster to fill. */
const EXTERNAL_STRING_SIZE = 0xfbee9;

function bind({ Buffer: NodeBuffer, process }: NodeGlobals): NativeBytes {
  const isFastAtUtf8 = Number(/\d+/.exec(process?.version ?? '')) >= 24;
  const tests = process?.getBuiltinModule?.('buffer');
  const isAscii = isFastAtUtf8 ? undefined : tests?.isAscii;
  const { latin1Slice, utf8Slice, ucs2Slice, latin1Write, utf8Write, indexOf } = NodeBuffer.prototype;
  return {
    isFastAtUtf8,
    isUtf8: tests?.isUtf8,
    readLatin1: (bytes, start, end) => latin1Slice.call(bytes, start, end),
    readUtf8(bytes, start, end) {
      const isLongAscii = end - start >= EXTERNAL_STRING_SIZE && isAscii?.(bytes.subarray(start, end));
      return isLongAscii ? latin1Slice.call(bytes, start, end) : utf8Slice.call(bytes, start, end);
    },
    readUtf16: (bytes, start, end) => ucs2Slice.call(bytes, start, end),
    writeLatin1: (bytes, text, at) => latin1Write.call(bytes, text, at, bytes.length - at),
    writeUtf8: (bytes, text, at) => utf8Write.call(bytes, text, at, bytes.length - at),
    utf8Length: (text) => NodeBuffer.byteLength(text),
    indexOf: (bytes, byte, from) => indexOf.call(bytes, byte, from),
    allocate: (length) => {
      const memory = NodeBuffer.allocUnsafeSlow(length);
      return new Uint8Array(memory.buffer, memory.byteOffset, length);
    },
  };
}

// Other runtimes and polyfills have a Buffer too, so its routines are tried before they are trusted.
function probe(): NativeBytes | undefined {
  try {
    const routines = bind(globalThis as unknown as NodeGlobals);
    const sample = routines.allocate(8).subarray(1);
    const works =
      routines.writeLatin1(sample, '\xe9', 0) === 1 &&
      routines.writeUtf8(sample, '\ufeff€', 1) === 6 &&
      routines.readLatin1(sample, 0, 1) === '\xe9' &&
      routines.readUtf8(sample, 1, 7) === '\ufeff€' &&
      routines.readUtf16(new Uint8Array(Uint16Array.of(0x20ac).buffer), 0, 2) === '€' &&
      routines.indexOf(sample, 0xac, 1) === 6;
    return works ? routines : undefined;
  } catch {
    return undefined;
  }
}

export const native: NativeBytes | undefined = probe();
