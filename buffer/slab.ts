/**
 * The memory in which the built-in encoders build all connections' messages. It is written over only once every byte
 * that was cut from it has been given back, so whoever keeps some, or is unsure, need do nothing.
 */
export const slab: { memory: ArrayBufferLike | undefined; lent: number } = {
  memory: undefined,
  lent: 0,
};

/** Call once for an array that the kernel has copied, and that nothing else has seen. */
export function giveBack(sent: Uint8Array): void {
  if (slab.lent > 0 && sent.length > 0 && sent.buffer === slab.memory) slab.lent -= sent.length;
}
