import {
  Frame,
  HEART_BEAT,
  type StompFrame,
  type StompHead,
  type StompHeartBeat,
} from '../codecs/stomp/messages.js';
import { channelError, malformed } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, kindOf, StatefulHandler } from '../pipeline/handler.js';
import { Liveness } from '../pipeline/liveness.js';
import type { Timer } from '../pipeline/timer.js';
import { quote } from '../support/escape.js';
import { integer, milliseconds, type Options, readOptions } from '../support/options.js';

/** Options of `StompHeartBeatHandler`. The intervals go into a CONNECT or CONNECTED that has no heart-beat header. */
export interface StompHeartBeatHandlerOptions {
  /** The shortest interval, in milliseconds, at which this side can send; 0 if it cannot. Default 10 s. */
  sendInterval?: number | undefined;
  /** The interval at which it wants to hear from the peer; 0 if it does not. Default 10 s. */
  receiveInterval?: number | undefined;
  /** After this many agreed intervals of silence the channel fails. Default 2. */
  tolerance?: number | undefined;
}

const OPTIONS: Options<StompHeartBeatHandlerOptions> = {
  sendInterval: milliseconds(10_000),
  receiveInterval: milliseconds(10_000),
  tolerance: integer(2, 1),
};

/** A beat leaves this far into its interval, so that a late timer does not miss it. */
const SEND_AT = 0.9;

type Offer = readonly [send: number, receive: number];

function isHandshake(message: unknown): message is StompFrame | StompHead {
  if (kindOf(message) !== 'stomp.frame' && kindOf(message) !== 'stomp.head') return false;
  const { command } = message as StompFrame;
  return command === 'CONNECT' || command === 'STOMP' || command === 'CONNECTED';
}

function offerOf({ headers }: StompFrame | StompHead): Offer {
  const value = headers.get('heart-beat') ?? '0,0';
  const match = /^ *(\d{1,15}) *, *(\d{1,15}) *$/.exec(value);
  if (match) return [Number(match[1]), Number(match[2])];
  throw malformed(
    'stomp.bad-heart-beat',
    `Expected two numbers and a comma in heart-beat, found ${quote(value)}`,
  );
}

function agree(can: number, wants: number): number {
  return can === 0 || wants === 0 ? 0 : Math.max(can, wants);
}

/**
 * Negotiates STOMP heart-beats, for a client or a broker: it sends them when nothing else is written, and
 * fails the channel when the peer goes silent. It goes after `StompCodec`.
 */
export class StompHeartBeatHandler extends StatefulHandler<Flow<never, never, never, StompHeartBeat>> {
  override readonly name: string = 'StompHeartBeatHandler';
  readonly #settings: Required<StompHeartBeatHandlerOptions>;
  readonly #liveness = new Liveness();
  #ours: Offer | undefined;
  #theirs: Offer | undefined;
  #sending: { timer: Timer; delay: number } | undefined;
  #listening: { timer: Timer; delay: number } | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options?: StompHeartBeatHandlerOptions) {
    super();
    this.#settings = readOptions('StompHeartBeatHandler', OPTIONS, options);
  }

  override onRead(message: unknown, ctx: Context): void {
    if (!this.#theirs && isHandshake(message)) {
      this.#theirs = offerOf(message);
      this.#begin(ctx);
    }
    ctx.emit(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (this.#ours || !isHandshake(message)) ctx.write(message);
    else {
      const frame = this.#withOffer(message);
      const offer = offerOf(frame);
      ctx.write(frame);
      this.#ours = offer;
      this.#begin(ctx);
    }
    this.#sending?.timer.start(this.#sending.delay);
  }

  override onReadComplete(ctx?: Context): void {
    if (ctx) this.#liveness.noteReads(ctx);
    this.#listening?.timer.start(this.#listening.delay);
  }

  override onResume(): void {
    this.onReadComplete();
  }

  #withOffer(frame: StompFrame | StompHead): StompFrame | StompHead {
    if (frame.headers.has('heart-beat')) return frame;
    const headers = frame.headers.append(
      'heart-beat',
      `${this.#settings.sendInterval},${this.#settings.receiveInterval}`,
    );
    return frame.kind === 'stomp.frame'
      ? new Frame(frame.command, headers, frame.body)
      : { ...frame, headers };
  }

  #begin(ctx: Context): void {
    if (!this.#ours || !this.#theirs) return;
    const sendDelay = agree(this.#ours[0], this.#theirs[1]) * SEND_AT;
    const silence = agree(this.#theirs[0], this.#ours[1]) * this.#settings.tolerance;
    if (sendDelay > 0)
      this.#sending = { timer: ctx.timer(() => this.onWrite(HEART_BEAT, ctx)), delay: sendDelay };
    if (silence > 0)
      this.#listening = { timer: ctx.timer(() => this.#onSilence(silence, ctx)), delay: silence };
    this.#sending?.timer.start(sendDelay);
    this.onReadComplete(ctx);
  }

  #onSilence(duration: number, ctx: Context): void {
    if (this.#liveness.isAlive(duration, ctx)) this.onReadComplete();
    else
      ctx.channel.destroy(
        channelError('channel.heart-beat-timeout', `The peer has sent nothing for ${duration} ms`),
      );
  }
}
