import type { Bytes } from '../../buffer/bytes.js';
import { readUtf8 } from '../../buffer/text.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { checkNames, show } from '../../support/options.js';
import type { ContentPart } from '../content.js';
import { DeferredText, lengthOf, type Payload, toPayload } from '../deferred-text.js';
import type { HeadersInput } from '../header-list.js';
import type { StompCommand } from './grammar.js';
import { type StompHeaders, toHeaders } from './headers.js';
import { STOMP_RULES } from './rules.js';

/** The first part of a frame. Content parts and one end follow it. */
export interface StompHead {
  readonly kind: 'stomp.head';
  readonly command: StompCommand;
  readonly headers: StompHeaders;
  /** What content-length says, or undefined if the body runs to a NUL. */
  readonly bodyLength: number | undefined;
}

/** Some of a body. */
export type StompContent = ContentPart<'stomp.content'>;

/** The last part of every frame. */
export interface StompEnd {
  readonly kind: 'stomp.end';
}

/** What `StompSubframeDecoder` emits. */
export type StompPart = StompHead | StompContent | StompEnd;

/** A line end between frames. It arrives as an event, and can be written as a message. */
export interface StompHeartBeat {
  readonly kind: 'stomp.heart-beat';
}

/** A whole frame. */
export interface StompFrame {
  readonly kind: 'stomp.frame';
  readonly command: StompCommand;
  readonly headers: StompHeaders;
  readonly body: Bytes;
  /** The body as UTF-8. */
  text(): string;
}

export const END: StompEnd = Object.freeze({ kind: 'stomp.end' });
export const HEART_BEAT = Object.freeze({ kind: 'stomp.heart-beat' } as const);

export class Frame extends DeferredText implements StompFrame {
  readonly kind = 'stomp.frame';
  readonly command: StompCommand;
  readonly headers: StompHeaders;
  declare readonly body: Bytes;

  constructor(command: StompCommand, headers: StompHeaders, body: Payload) {
    super();
    this.command = command;
    this.headers = headers;
    if (typeof body === 'string') this.defer('body', body);
    else this.body = body as Bytes;
  }

  text(): string {
    return readUtf8(this.body);
  }
}

interface FrameInit {
  command: StompCommand;
  headers?: HeadersInput | undefined;
  /** Text is sent as UTF-8. Bytes are not copied. */
  body?: string | Uint8Array | undefined;
  /** With false, a body gets no content-length. JMS brokers then treat it as text. */
  contentLength?: boolean | undefined;
}

const NAMES = { command: 1, headers: 1, body: 1, contentLength: 1, kind: 1 };

/**
 * Makes a whole frame, with a content-length if it has a body.
 *
 * @example
 * stompFrame({ command: 'SEND', headers: { destination: '/queue/orders' }, body: '{"id":1}' });
 */
export function stompFrame(init: FrameInit): StompFrame {
  checkNames('stompFrame', NAMES, init);
  introduce(STOMP_RULES);
  const { command, contentLength = true } = init;
  if (typeof contentLength !== 'boolean') {
    throw new TypeError(`stompFrame: contentLength must be true or false, not ${show(contentLength)}`);
  }
  const body = toPayload(init.body ?? '', 'A body');
  const length = lengthOf(body);
  let headers = toHeaders(init.headers);
  // A frame that was spread in may have been given another body.
  if ('kind' in init && headers.get('content-length') !== String(length))
    headers = headers.without('content-length');
  if (!contentLength) return new Frame(command, headers.without('content-length'), body);
  const isCounted = length === 0 || headers.has('content-length');
  return new Frame(command, isCounted ? headers : headers.append('content-length', length), body);
}
