import { show } from './options.js';

type Read = ArrayBufferLike | ArrayBufferView;
type Reader = {
  read(): Promise<{ done: boolean; value?: Read | undefined }>;
  cancel(reason?: unknown): Promise<unknown>;
};

/** Anything that gives bytes. Null is the body of a response that has none. */
export type ByteSource = Iterable<Read> | AsyncIterable<Read> | { getReader(): Reader } | Read | null;

export interface OpenSource {
  read(): unknown;
  /** It also ends a read that is under way, where the source allows that. */
  cancel(reason: unknown): unknown;
}

export function openSource(source: ByteSource): OpenSource {
  const given = Object(source);
  if (typeof given.getReader === 'function') {
    const reader = given.getReader();
    return {
      read: () => reader.read(),
      cancel(reason) {
        const cancelling = reader.cancel(reason);
        reader.releaseLock?.();
        return cancelling;
      },
    };
  }
  const isOneRead = ArrayBuffer.isView(source) || typeof given.byteLength === 'number';
  const iterable = source === null ? [] : isOneRead ? [source] : given;
  const iterate = iterable[Symbol.asyncIterator] ?? iterable[Symbol.iterator];
  if (!iterate || typeof source === 'string')
    throw new TypeError(`decodeStream takes a stream or an iterable of bytes, not ${show(source)}`);
  const iterator = iterate.call(iterable);
  return {
    read: () => iterator.next(),
    cancel() {
      // A Node stream's iterator would return only after its next read.
      if (given.readableEnded === false) given.destroy?.();
      return iterator.return?.();
    },
  };
}
