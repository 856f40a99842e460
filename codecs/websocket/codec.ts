import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { isBytes } from '../../buffer/bytes.js';
import { channelError, inputLost, isCodecError, toError } from '../../pipeline/codec-error.js';
import type { AnyFlow, Flow } from '../../pipeline/flow.js';
import {
  type ChannelEvent,
  type Context,
  type Handler,
  type Kinded,
  kindOf,
} from '../../pipeline/handler.js';
import { Liveness } from '../../pipeline/liveness.js';
import type { Timer } from '../../pipeline/timer.js';
import { milliseconds, type Options, oneOf, readOptions, required } from '../../support/options.js';
import { writeBuilt } from '../wire.js';
import { abnormalClose, closeFor, GOING_AWAY, NO_CLOSE, NORMAL, OPENING, type Violation } from './grammar.js';
import {
  type WebSocketControl,
  type WebSocketMessage,
  type WebSocketPart,
  webSocketClose,
  webSocketPing,
  webSocketPong,
} from './messages.js';
import { WebSocketReader, type WebSocketRole } from './reader.js';
import { FrameWriter, isWebSocketOutput } from './writer.js';

/** Options of `WebSocketCodec`. */
export interface WebSocketCodecOptions {
  role: WebSocketRole;
  /**
   * When nothing has come for a whole interval of this many milliseconds a ping is sent, and after another the
   * channel fails. Default 30 s; 0 turns it off.
   */
  pingInterval?: number | undefined;
  /** How many milliseconds to wait for the peer's Close after sending one. Default 5 s. */
  closeTimeout?: number | undefined;
}

/** What a handshake tells the handlers after it. */
export type WebSocketOpenEvent = {
  readonly kind: 'websocket.open';
  readonly role: WebSocketRole;
  /** The subprotocol, if one was agreed. */
  readonly protocol: string | undefined;
  /** The handler of permessage-deflate, if that was agreed. The codec puts it after itself. */
  readonly compression: Handler<AnyFlow> | undefined;
};

const OPTIONS: Options<WebSocketCodecOptions> = {
  role: required(oneOf('server', 'client')),
  pingInterval: milliseconds(30_000),
  closeTimeout: milliseconds(5000),
};

/** While the peer takes no output this many pings are answered, and then only the latest (RFC 6455, 5.5.3). */
const MOST_PENDING_PONGS = 16;
/** A calm connection lets go of the memory that it unmasks into after this many milliseconds. */
const SPARE_LIFETIME = 2000;
const KEEP_ALIVE = 'keep-alive';

//   open --- a Close is written, or end() ---> half-closed --- the peer's Close, then close() ---+
//     |                                            | close()                                    v
//     +--- close() ---------------------------> closing --- the peer's Close, or the deadline ---> the channel closes
type Output = 'open' | 'half-closed' | 'closing';

/**
 * Both directions of WebSocket, after its handshake. Messages stream as a head, content parts and an end. It
 * answers pings, sends its own, and does the closing handshake.
 *
 * @example
 * pipeline()
 *   .add(new WebSocketCodec({ role: 'server' }))
 *   .add(new WebSocketFrameAggregator())
 *   .add((message, ctx) => message.kind === 'websocket.text' && ctx.write(message));
 */
export class WebSocketCodec extends WebSocketReader<
  Flow<never, never, WebSocketMessage | WebSocketPart, Uint8Array>
> {
  override readonly name: string = 'WebSocketCodec';
  readonly #settings: Required<WebSocketCodecOptions>;
  readonly #writer: FrameWriter;
  #output: Output = 'open';
  /** Why nothing more will be read: the code of the peer's Close, its violation, or the end of its bytes. */
  #lastInput: number | Error | 'end' | undefined;
  /** After a handshake there is a peer that owes a Close. Without one, the input may be any piece of a stream. */
  #hasOpened = false;
  #isShuttingDown = false;
  #timer: Timer | undefined;
  #spareTimer: Timer | undefined;
  readonly #liveness = new Liveness();
  #hasSent = false;
  /** How much output had left when the timer last looked. */
  #bytesSent = 0;
  #awaitsPong = false;
  #hasPinged = false;
  #pendingPongs = 0;
  #latestPong: WebSocketControl | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use WebSocketFrameDecoder and WebSocketFrameEncoder';
  }

  constructor(options: WebSocketCodecOptions) {
    const settings = readOptions('WebSocketCodec', OPTIONS, options);
    super(settings.role);
    this.#settings = settings;
    this.#writer = new FrameWriter(settings.role === 'client');
  }

  override onActive(ctx: Context): void {
    ctx.refuseHalfOpen();
    if (!ctx.canWrite(OPENING)) this.#startPinging(ctx);
  }

  /** What crossed a shutdown's Close could not have been answered, so it was not delivered. */
  override onInactive(ctx: Context): void {
    if (!this.#isShuttingDown || this.droppedMessages === 0) return;
    const lost = inputLost('The server closed', { messages: this.droppedMessages, bytes: 0 });
    ctx.emitWarning(lost);
    ctx.close(lost);
  }

  override takes(message: unknown): boolean {
    return isWebSocketOutput(kindOf(message)) || kindOf(message) === 'websocket.violation';
  }

  override onWrite(message: unknown, ctx: Context): void {
    const kind = (message as Kinded)?.kind;
    if (isWebSocketOutput(kind)) this.#send(message as WebSocketMessage, ctx);
    else if (kind === 'websocket.violation') this.#stopReading((message as Violation).error, ctx);
    else if (!isBytes(message)) ctx.write(message);
    else
      throw new TypeError(
        'Bytes would leave with no frame: write webSocketBinary(bytes), or add a WebSocketPayloadCodec',
      );
  }

  override onEndOutput(ctx: Context): void {
    this.#send(webSocketClose(NORMAL), ctx);
  }

  override onClose(ctx: Context): void {
    const last = this.#lastInput;
    const violation = typeof last === 'object' ? last : undefined;
    const failure = violation ?? ctx.channel.failure;
    const own: [number, string?] = failure
      ? closeFor(failure)
      : this.#isShuttingDown
        ? [GOING_AWAY, 'The server is closing']
        : [NORMAL];
    // With no handshake done and nothing to send, there is nothing to wait for.
    const isUnused = !this.#hasSent && ctx.canWrite(OPENING);
    if (last !== 'end' && !isUnused)
      this.#send(typeof last === 'number' ? webSocketClose(last) : webSocketClose(...own), ctx);
    if (failure || last !== undefined || !ctx.channel.isOpen || isUnused) {
      ctx.close(last === 'end' && this.#hasOpened ? abnormalClose(NO_CLOSE) : violation);
      return;
    }
    this.#output = 'closing';
    this.dropsData = true;
    ctx.readAhead(true);
  }

  override onError(error: Error, ctx: Context): void {
    // Past one of the channel's own limits there is no time for the usual way.
    if (isCodecError(error) && error.code.startsWith('channel.'))
      this.#send(webSocketClose(...closeFor(error)), ctx);
    ctx.emitError(error);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'shutdown') this.#isShuttingDown = true;
    if (event.kind === 'websocket.open') this.#open(event as WebSocketOpenEvent, ctx);
    ctx.emitEvent(event);
  }

  override onWritabilityChanged(ctx: Context): void {
    const pong = this.#latestPong;
    this.#pendingPongs = 0;
    this.#latestPong = undefined;
    if (pong) this.#send(pong, ctx);
  }

  protected override decode(input: ByteBuffer, ctx: Context): void {
    try {
      super.decode(input, ctx);
      if (this.#spareTimer === undefined && this.hasSpareMemory) this.#releaseSpareLater(ctx);
    } catch (thrown) {
      this.#violate(toError(thrown), ctx);
    }
  }

  protected override decodeLast(input: ByteBuffer, ctx: Context): void {
    this.#lastInput = 'end';
    if (this.#output === 'closing') ctx.close();
    if (!this.dropsData) super.decodeLast(input, ctx);
    // Clients vanish all the time, so on a server only `closed` says it.
    if (this.#hasOpened && this.#settings.role === 'client' && this.#output !== 'closing')
      ctx.emitError(abnormalClose(NO_CLOSE));
  }

  /** @internal */
  protected onControl(message: WebSocketControl, ctx: Context): void {
    if (message.kind === 'websocket.ping') this.#answer(webSocketPong(message.data.slice()), ctx);
    if (message.kind === 'websocket.close') this.#lastInput = message.code;
    const isOwnPong = message.kind === 'websocket.pong' && this.#hasPinged && message.text() === KEEP_ALIVE;
    if (this.#output !== 'closing' && !isOwnPong) ctx.emit(message);
    if (message.kind === 'websocket.close') this.#stopReading(message.code, ctx);
  }

  #releaseSpareLater(ctx: Context): void {
    this.#spareTimer = ctx.timer(() => {
      this.#spareTimer = undefined;
      this.releaseSpareMemory();
    });
    this.#spareTimer.start(SPARE_LIFETIME);
  }

  #open({ role, compression }: WebSocketOpenEvent, ctx: Context): void {
    if (role !== this.#settings.role)
      throw new TypeError(`After a ${role}'s handshake, WebSocketCodec needs role: '${role}'`);
    this.#hasOpened = true;
    this.allowsCompression = compression !== undefined;
    if (compression) ctx.pipeline.addAfter(ctx.name, compression);
    this.#startPinging(ctx);
  }

  #startPinging(ctx: Context): void {
    this.#liveness.noteReads(ctx);
    if (this.#output === 'open' && this.#settings.pingInterval > 0)
      this.#wait(this.#settings.pingInterval, ctx);
  }

  #send(message: WebSocketMessage, ctx: Context): void {
    if (this.#output !== 'open') return;
    writeBuilt(this.#writer.encode(message), ctx);
    this.#hasSent = true;
    if (message.kind !== 'websocket.close') return;
    this.#output = 'half-closed';
    ctx.refuseWrites();
    this.#wait(this.#settings.closeTimeout, ctx);
  }

  #answer(pong: WebSocketControl, ctx: Context): void {
    this.#latestPong = ctx.channel.isWritable || this.#pendingPongs++ < MOST_PENDING_PONGS ? undefined : pong;
    if (!this.#latestPong) this.#send(pong, ctx);
  }

  #violate(error: Error, ctx: Context): void {
    if (this.#lastInput !== undefined) return;
    this.#lastInput = error;
    if (!this.dropsData) ctx.emitError(error);
    this.#stopReading(error, ctx);
  }

  /** The end of input passes every handler and comes back as a close, so replies to earlier messages leave first. */
  #stopReading(reason: number | Error, ctx: Context): void {
    this.#lastInput ??= reason;
    if (this.#output === 'closing') ctx.close();
    this.endInput(ctx);
  }

  #wait(delay: number, ctx: Context): void {
    this.#timer ??= ctx.timer(() => this.#expire(ctx));
    this.#timer.start(delay);
  }

  #expire(ctx: Context): void {
    if (this.#lastInput !== undefined) return;
    if (this.#output === 'open') this.#keepAlive(ctx);
    else this.#awaitClose(ctx);
  }

  #keepAlive(ctx: Context): void {
    const { pingInterval } = this.#settings;
    const isAlive = this.#liveness.isAlive(pingInterval, ctx);
    if (this.#awaitsPong && !isAlive) {
      ctx.channel.destroy(
        channelError('channel.heart-beat-timeout', `The peer has not answered a ping for ${pingInterval} ms`),
      );
      return;
    }
    // A peer that is not being read from is still pinged, since it may be judging this side too.
    this.#awaitsPong = !isAlive || !ctx.canEmit;
    this.#hasPinged ||= this.#awaitsPong;
    if (this.#awaitsPong) this.#send(webSocketPing(KEEP_ALIVE), ctx);
    this.#wait(pingInterval, ctx);
  }

  /** The peer is not to blame while it works through our output, or while the application has paused. */
  #awaitClose(ctx: Context): void {
    const { channel } = ctx;
    const { closeTimeout } = this.#settings;
    const isClosing = this.#output === 'closing';
    const sent = channel.bytesWritten - channel.pendingBytes;
    const isExcused = channel.pendingBytes > 0 ? sent > this.#bytesSent : !ctx.canEmit && !isClosing;
    this.#bytesSent = sent;
    if (isExcused || channel.isPeerReading(closeTimeout)) this.#wait(closeTimeout, ctx);
    else ctx.close(isClosing && !this.#hasOpened ? undefined : abnormalClose(NO_CLOSE));
  }
}
