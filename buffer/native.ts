/** The routines of Node's Buffer that beat plain JavaScript. Each works on any Uint8Array. */
export interface NativeBytes {
  readLatin1(bytes: Uint8Array, start: number, end: number): string;
  readUtf8(bytes: Uint8Array, start: number, end: number): string;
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
    latin1Write: Write;
    utf8Write: Write;
    indexOf(this: Uint8Array, byte: number, from: number): number;
  };
  byteLength(text: string): number;
  allocUnsafeSlow(length: number): Uint8Array;
}

interface NodeGlobals {
  Buffer: BufferClass;
  process?: { getBuiltinModule?(name: string): { isUtf8?: ByteTest } };
}

function bind({ Buffer: NodeBuffer, process }: NodeGlobals): NativeBytes {
  const tests = process?.getBuiltinModule?.('buffer');
  const { latin1Slice, utf8Slice, latin1Write, utf8Write, indexOf } = NodeBuffer.prototype;
  return {
    isUtf8: tests?.isUtf8,
    readLatin1: (bytes, start, end) => latin1Slice.call(bytes, start, end),
    readUtf8: (bytes, start, end) => utf8Slice.call(bytes, start, end),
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
      routines.indexOf(sample, 0xac, 1) === 6;
    return works ? routines : undefined;
  } catch {
    return undefined;
  }
}

export const native: NativeBytes | undefined = probe();
