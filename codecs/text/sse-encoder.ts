import { utf8Bytes } from '../../buffer/text.js';
import { type Context, kindOf } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { MessageToByteEncoder } from '../message-to-byte-encoder.js';
import {
  checkFields,
  checkText,
  type SseComment,
  type SseEvent,
  type SseOutboundEvent,
} from './sse-messages.js';

const HTTP_CONTENT = { kind: 'http.content' };

/** A reader drops one space after the colon, so one is always written. */
function field(name: string, value: string | number): string {
  return `${name}: ${String(value).replace(/\r\n?|\n/g, `\n${name}: `)}\n`;
}

/**
 * Writes server-sent events and comments. After an HTTP codec, each is a part of the body whose head was written
 * last. An event that was read can be written as it is.
 *
 * @example
 * encodeAll(new SseEncoder(), sseEvent({ data: 'a\nb' })); // data: a\ndata: b\n\n
 */
export class SseEncoder extends MessageToByteEncoder<SseOutboundEvent | SseEvent | SseComment> {
  override readonly name: string = 'SseEncoder';

  constructor(options?: Record<string, never>) {
    super();
    readOptions('SseEncoder', {}, options ?? {});
  }
  /** Whether readers have an id, which an event that was read without one must clear. */
  #hasId = false;

  override takes(message: unknown): boolean {
    const kind = kindOf(message);
    return kind === 'sse.event' || kind === 'sse.comment';
  }

  override onWrite(message: unknown, ctx: Context): void {
    // An HTTP codec lets bare bytes by, outside the body's chunks and past any compressor.
    if (this.takes(message) && ctx.canWrite(HTTP_CONTENT) && !ctx.canWrite(message))
      ctx.write({ ...HTTP_CONTENT, data: this.encode(message as SseEvent) });
    else super.onWrite(message, ctx);
  }

  protected encode(message: SseOutboundEvent | SseEvent | SseComment): Uint8Array {
    if (message.kind === 'sse.event') return utf8Bytes(`${this.#linesOf(message)}\n`);
    checkText('comment', message.text);
    return utf8Bytes(`${field('', message.text)}\n`);
  }

  #linesOf(event: SseOutboundEvent & Partial<SseEvent>): string {
    const { type, data, retry, lastEventId } = event;
    const id = event.id ?? (lastEventId || this.#hasId ? lastEventId : undefined);
    checkFields({ type, data, id, retry });
    let lines = type && type !== 'message' ? field('event', type) : '';
    if (id !== undefined) {
      lines += field('id', id);
      this.#hasId = id !== '';
    }
    if (retry !== undefined) lines += field('retry', retry);
    // Readers drop an event that has no data line.
    return (data ?? type) === undefined ? lines : lines + field('data', data ?? '');
  }
}
