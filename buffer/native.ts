type Read = (this: Uint8Array, start: number, end: number) => string;
type Write = (this: Uint8Array, text: string, at: number, maxLength: number) => number;

/** The routines of Node's Buffer that beat plain JavaScript. Each works on any Uint8Array. */
interface NodeBuffer {
  readonly prototype: {
    readonly latin1Slice: Read;
    readonly utf8Slice: Read;
    readonly latin1Write: Write;
    readonly utf8Write: Write;
    indexOf(this: Uint8Array, byte: number, from: number): number;
  };
  byteLength(text: string): number;
  allocUnsafeSlow(length: number): Uint8Array;
}

type Native = NodeBuffer['prototype'] & Omit<NodeBuffer, 'prototype'>;

// Other runtimes and polyfills have a Buffer too, so its routines are tried before they are trusted.
function probe(): Native | undefined {
  try {
    const { prototype, byteLength, allocUnsafeSlow } = (globalThis as unknown as { Buffer: NodeBuffer })
      .Buffer;
    const { latin1Slice, utf8Slice, latin1Write, utf8Write, indexOf } = prototype;
    const sample = new Uint8Array(allocUnsafeSlow(8)).subarray(1);
    const works =
      latin1Write.call(sample, '\xe9', 0, 1) === 1 &&
      utf8Write.call(sample, '\ufeff€', 1, 6) === 6 &&
      latin1Slice.call(sample, 0, 1) === '\xe9' &&
      utf8Slice.call(sample, 1, 7) === '\ufeff€' &&
      indexOf.call(sample, 0xac, 1) === 6;
    return works
      ? { latin1Slice, utf8Slice, latin1Write, utf8Write, indexOf, byteLength, allocUnsafeSlow }
      : undefined;
  } catch {
    return undefined;
  }
}

export const native: Native | undefined = probe();
