/** Copying a short read here costs a fifth of what a DataView of its own would. */
export const shortInput = {
  bytes: new Uint8Array(256),
  words: undefined as DataView | undefined,
  of(bytes: Uint8Array): DataView {
    this.bytes.set(bytes);
    this.words ??= new DataView(this.bytes.buffer);
    return this.words;
  },
};
