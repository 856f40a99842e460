import type { Context } from '../pipeline/handler.js';
import type { Timer } from '../pipeline/timer.js';

/** Gives up on a wait that has made no progress for a while. */
export class Watchdog {
  readonly #timer: Timer & { dispose?(): void };
  #timeout = -1;
  #progress = 0;
  #onStall = (): void => {};

  constructor(ctx: Context) {
    this.#timer = ctx.timer(() => {
      this.#timeout = -1;
      this.#onStall();
    });
  }

  /** `progress` is any number that changes when something happens. The wait starts again when it does. */
  watch(timeout: number, progress: number, onStall: () => void): void {
    this.#onStall = onStall;
    if (timeout === this.#timeout && progress === this.#progress) return;
    this.#timeout = timeout;
    this.#progress = progress;
    this.#timer.start(timeout);
  }

  stop(): void {
    this.#timeout = -1;
    this.#timer.dispose?.();
  }
}
