import type { Channel } from '../pipeline/channel.js';
import { type CodecErrorKind, isCodecError } from '../pipeline/codec-error.js';
import { type ChannelEvent, type Context, Handler } from '../pipeline/handler.js';
import { readOptions } from '../support/options.js';

/** The totals of a `MetricsHandler` since it was made, and three gauges. */
export interface MetricsSnapshot {
  /** A gauge. */
  readonly connectionsOpen: number;
  readonly connectionsTotal: number;
  /** Turned away at a server's `maxConnections`. */
  readonly connectionsRefused: number;
  /** Failed for `maxHeldBytes`. */
  readonly connectionsShed: number;
  /** At the wire, wherever the handler stands. */
  readonly bytesRead: number;
  readonly bytesWritten: number;
  /** At the handler's place in the pipeline. */
  readonly messagesRead: number;
  readonly messagesWritten: number;
  /** Those that pass the handler, and those that later handlers leave unhandled. */
  readonly errors: Readonly<Record<CodecErrorKind | 'other', number>>;
  readonly writabilityChanges: number;
  readonly idleEvents: number;
  /** A gauge: output that the connections have not taken yet. */
  readonly pendingBytes: number;
  /** A gauge: the memory that they hold, as `maxHeldBytes` counts it. */
  readonly heldBytes: number;
}

/**
 * Counts the traffic of every channel that it is added to. Put it after the aggregators and any
 * `IdleStateHandler`, and before the application.
 *
 * @example
 * const metrics = new MetricsHandler();
 * await listen({ port }, () => pipeline().add(new HttpServerCodec()).add(new HttpObjectAggregator()).add(metrics).add(app));
 * metrics.snapshot().connectionsOpen;
 */
export class MetricsHandler extends Handler {
  override readonly name: string = 'MetricsHandler';
  override readonly sharable: boolean = true;
  /** Each open channel, with the errors counted for it. */
  readonly #open = new Map<Channel, WeakSet<Error>>();
  readonly #errors = { malformed: 0, 'too-long': 0, truncated: 0, other: 0 };
  readonly #totals = {
    connectionsTotal: 0,
    connectionsRefused: 0,
    connectionsShed: 0,
    bytesRead: 0,
    bytesWritten: 0,
    messagesRead: 0,
    messagesWritten: 0,
    writabilityChanges: 0,
    idleEvents: 0,
  };

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options?: Record<string, never>) {
    super();
    readOptions('MetricsHandler', {}, options ?? {});
  }

  /** The figures at this moment. */
  snapshot(): MetricsSnapshot {
    const snapshot = {
      connectionsOpen: this.#open.size,
      ...this.#totals,
      errors: { ...this.#errors },
      pendingBytes: 0,
      heldBytes: 0,
    };
    for (const channel of this.#open.keys()) {
      snapshot.bytesRead += channel.bytesRead;
      snapshot.bytesWritten += channel.bytesWritten;
      snapshot.pendingBytes += channel.pendingBytes;
      snapshot.heldBytes += channel.heldBytes;
    }
    return snapshot;
  }

  override onAdded(ctx: Context): void {
    const { channel } = ctx;
    if (this.#open.has(channel)) return;
    this.#open.set(channel, new WeakSet());
    this.#totals.connectionsTotal++;
  }

  override onRemoved(ctx: Context): void {
    const { channel } = ctx;
    if (!this.#open.delete(channel)) return;
    this.#totals.bytesRead += channel.bytesRead;
    this.#totals.bytesWritten += channel.bytesWritten;
  }

  override onRead(message: unknown, ctx: Context): void {
    this.#totals.messagesRead++;
    ctx.emit(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    ctx.write(message);
    this.#totals.messagesWritten++;
  }

  override onError(error: Error, ctx: Context): void {
    this.#count(error, ctx.channel);
    ctx.emitError(error);
  }

  override onUnhandledError(error: Error, ctx: Context): void {
    if ((error as { code?: unknown }).code === 'channel.too-many-connections')
      this.#totals.connectionsRefused++;
    else this.#count(error, ctx.channel);
  }

  override onInactive(_ctx: Context, error: Error | undefined): void {
    if (isCodecError(error) && error.code === 'channel.memory-limit') this.#totals.connectionsShed++;
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'idle') this.#totals.idleEvents++;
    ctx.emitEvent(event);
  }

  override onWritabilityChanged(): void {
    this.#totals.writabilityChanges++;
  }

  #count(error: Error, channel: Channel): void {
    const counted = this.#open.get(channel);
    if (!counted || counted.has(error)) return;
    counted.add(error);
    this.#errors[isCodecError(error) ? error.kind : 'other']++;
  }
}
