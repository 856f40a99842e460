import type { Bytes } from '../../buffer/bytes.js';
import { readSmallUtf8 } from '../../buffer/text.js';
import { isUtf8 } from '../../buffer/utf8-check.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import { DeferredText, type Payload, toPayload } from '../deferred-text.js';
import { NORMAL } from './grammar.js';

/** A whole text or binary message, a ping or a pong. */
export interface WebSocketData<Type extends string = 'text' | 'binary'> {
  readonly kind: `websocket.${Type}`;
  readonly data: Bytes;
  /** The data as UTF-8. */
  text(): string;
}

/** The last message in each direction. */
export interface WebSocketClose {
  readonly kind: 'websocket.close';
  /** 1005 stands for a Close that has no code. */
  readonly code: number;
  readonly reason: string;
}

/** What can come between the parts of a message. */
export type WebSocketControl = WebSocketData<'ping'> | WebSocketData<'pong'> | WebSocketClose;

/** Any whole message. */
export type WebSocketMessage = WebSocketData<'text'> | WebSocketData<'binary'> | WebSocketControl;

/** The first part of a text or binary message. Content parts and one end follow it. */
export interface WebSocketHead {
  readonly kind: 'websocket.head';
  readonly type: 'text' | 'binary';
  /** The bytes of content that follow, or undefined if only the end will tell. */
  readonly length?: number | undefined;
  /** True between the codec and the handler of permessage-deflate. */
  readonly isCompressed?: boolean | undefined;
}

/** Some of a message. */
export interface WebSocketContent {
  readonly kind: 'websocket.content';
  readonly data: Bytes;
  /** How many bytes the message's frames have announced so far. It means nothing in what is written. */
  readonly announcedLength?: number | undefined;
}

/** The last part of every text or binary message. */
export interface WebSocketEnd {
  readonly kind: 'websocket.end';
}

/** A piece of a text or binary message. */
export type WebSocketPart = WebSocketHead | WebSocketContent | WebSocketEnd;

export const END: WebSocketEnd = Object.freeze({ kind: 'websocket.end' });

export class Fragment implements WebSocketContent {
  readonly kind = 'websocket.content';
  readonly data: Bytes;
  readonly announcedLength: number | undefined;

  constructor(data: Uint8Array, announcedLength?: number) {
    this.data = data as Bytes;
    this.announcedLength = announcedLength;
  }
}

/** Tells these messages from a user's own that have the same kinds, across the ESM and CJS builds. */
const OURS: unique symbol = Symbol.for('framewright.websocket');

export function isOwnMessage(message: unknown): message is WebSocketMessage {
  return OURS in Object(message);
}

export class Data<Type extends string> extends DeferredText implements WebSocketData<Type> {
  readonly kind: `websocket.${Type}`;
  declare readonly data: Bytes;

  // Where the data lies among its neighbours, so that `text()` can share a conversion with them.
  readonly #window: Utf8Window | undefined;
  readonly #start: number;

  constructor(kind: `websocket.${Type}`, data: Payload, window?: Utf8Window, start = 0) {
    super();
    this.kind = kind;
    this.#window = window;
    this.#start = start;
    if (typeof data === 'string') this.defer('data', data);
    else this.data = data as Bytes;
  }

  get [OURS](): true {
    return true;
  }

  text(): string {
    return this.#window
      ? this.#window.cut(this.#start, this.#start + this.data.length)
      : readSmallUtf8(this.data);
  }
}

/** The message of a frame that was read, or undefined if it is text and not UTF-8. */
export function checkedMessage(kind: WebSocketData['kind'], data: Uint8Array): WebSocketData | undefined {
  return kind === 'websocket.binary' || isUtf8(data) ? new Data(kind, data) : undefined;
}

class Close implements WebSocketClose {
  readonly kind = 'websocket.close';
  readonly code: number;
  readonly reason: string;

  constructor(code: number, reason: string) {
    this.code = code;
    this.reason = reason;
  }

  get [OURS](): true {
    return true;
  }
}

/** Makes a text message. Bytes are not copied, and must be UTF-8. */
export function webSocketText(data: string | Uint8Array): WebSocketData<'text'> {
  return new Data('websocket.text', toPayload(data, 'A message'));
}

/** Makes a binary message. Bytes are not copied, and text is sent as UTF-8. */
export function webSocketBinary(data: string | Uint8Array): WebSocketData<'binary'> {
  return new Data('websocket.binary', toPayload(data, 'A message'));
}

/** Makes a ping, of up to 125 bytes. */
export function webSocketPing(data: string | Uint8Array = ''): WebSocketData<'ping'> {
  return new Data('websocket.ping', toPayload(data, 'A ping'));
}

/** Makes a pong, of up to 125 bytes. The codec answers pings by itself. */
export function webSocketPong(data: string | Uint8Array = ''): WebSocketData<'pong'> {
  return new Data('websocket.pong', toPayload(data, 'A pong'));
}

/** Makes a Close, with a reason of up to 123 bytes. After it the channel reads on until the peer's. */
export function webSocketClose(code: number = NORMAL, reason = ''): WebSocketClose {
  return new Close(code, reason);
}
