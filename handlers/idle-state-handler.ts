import { type Context, StatefulHandler } from '../pipeline/handler.js';
import { Liveness } from '../pipeline/liveness.js';
import type { Timer } from '../pipeline/timer.js';
import { milliseconds, type Options, readOptions } from '../support/options.js';

/** Options of `IdleStateHandler`, in milliseconds. The default, 0, turns one off. */
export interface IdleStateHandlerOptions {
  /** With no bytes from the peer, which is not taking output that had to wait either. */
  readTimeout?: number | undefined;
  /** With no write through this handler. */
  writeTimeout?: number | undefined;
  /** With neither. */
  bothTimeout?: number | undefined;
}

/** What `IdleStateHandler` emits, again after each further timeout. */
export type IdleEvent = {
  readonly kind: 'idle';
  readonly state: 'read' | 'write' | 'both';
  /** False when the event repeats with no activity since the last. */
  readonly first: boolean;
};

const OPTIONS: Options<IdleStateHandlerOptions> = {
  readTimeout: milliseconds(0),
  writeTimeout: milliseconds(0),
  bothTimeout: milliseconds(0),
};

class IdleWatch {
  readonly #timer: Timer;
  readonly #timeout: number;
  readonly #liveness = new Liveness();
  #isFirst = true;

  constructor(state: IdleEvent['state'], timeout: number, ctx: Context) {
    this.#timeout = timeout;
    this.#timer = ctx.timer(() => {
      this.#timer.start(timeout);
      if (state !== 'write' && this.#liveness.isAlive(timeout, ctx)) return;
      const event: IdleEvent = { kind: 'idle', state, first: this.#isFirst };
      this.#isFirst = false;
      ctx.emitEvent(event);
    });
    this.touch(ctx);
  }

  /** With a context, the activity is a read. */
  touch(ctx?: Context): void {
    if (ctx) this.#liveness.noteReads(ctx);
    this.#isFirst = true;
    if (this.#timeout > 0) this.#timer.start(this.#timeout);
  }
}

/**
 * Emits an `'idle'` event when a connection has been quiet for a while.
 *
 * @example
 * pipeline()
 *   .add(new IdleStateHandler({ readTimeout: 60_000 }))
 *   .add({ onEvent: (event, ctx) => (event.kind === 'idle' ? ctx.close() : ctx.emitEvent(event)) });
 */
export class IdleStateHandler extends StatefulHandler {
  override readonly name: string = 'IdleStateHandler';
  readonly #settings: Required<IdleStateHandlerOptions>;
  #watches: Record<IdleEvent['state'], IdleWatch> | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options: IdleStateHandlerOptions) {
    super();
    this.#settings = readOptions('IdleStateHandler', OPTIONS, options);
  }

  override onActive(ctx: Context): void {
    const { readTimeout, writeTimeout, bothTimeout } = this.#settings;
    this.#watches = {
      read: new IdleWatch('read', readTimeout, ctx),
      write: new IdleWatch('write', writeTimeout, ctx),
      both: new IdleWatch('both', bothTimeout, ctx),
    };
  }

  override onReadComplete(ctx?: Context): void {
    this.#watches?.read.touch(ctx);
    this.#watches?.both.touch(ctx);
  }

  override onResume(): void {
    this.onReadComplete();
  }

  override onWrite(message: unknown, ctx: Context): void {
    ctx.write(message);
    this.#watches?.write.touch();
    this.#watches?.both.touch();
  }
}
