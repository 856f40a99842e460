import type { HandlerContext } from './context.js';

/** A channel's time. `EmbeddedChannel` has one that tests advance. */
export interface Clock {
  /** Milliseconds since some fixed moment. */
  now(): number;
  /** @internal Calls `task` after `delay` milliseconds, unless what it returns is given to `cancel` first. */
  schedule(task: () => void, delay: number): unknown;
  /** @internal */
  cancel(alarm: unknown): void;
}

/** A deadline that is cheap to move. */
export interface Timer {
  /** Expires `delay` milliseconds from now, in place of any earlier deadline. */
  start(delay: number): void;
  stop(): void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  schedule: (task, delay) => setTimeout(task, Math.min(Math.ceil(delay), 2 ** 31 - 1)),
  cancel: (alarm) => clearTimeout(alarm as number),
};

/** Deadlines move with every message, so a later one only sets a number; the alarm finds it when it rings. */
export class LazyTimer implements Timer {
  readonly #ctx: HandlerContext;
  readonly #onExpiry: () => void;
  #deadline = Number.POSITIVE_INFINITY;
  #alarmAt = Number.POSITIVE_INFINITY;
  #alarm: unknown;

  constructor(ctx: HandlerContext, onExpiry: () => void) {
    this.#ctx = ctx;
    this.#onExpiry = onExpiry;
  }

  start(delay: number): void {
    if (!(delay >= 0)) throw new RangeError(`A timer takes a delay in milliseconds, not ${delay}`);
    const now = this.#clock.now();
    this.#deadline = now + delay;
    if (this.#deadline < this.#alarmAt) this.#setAlarm(now);
  }

  stop(): void {
    this.#deadline = Number.POSITIVE_INFINITY;
  }

  dispose(): void {
    this.#clock.cancel(this.#alarm);
  }

  get #isAlive(): boolean {
    return this.#ctx.membership !== 'gone' && !this.#ctx.channel.isDestroyed;
  }

  get #clock(): Clock {
    return this.#ctx.channel.clock;
  }

  #setAlarm(now: number): void {
    if (!this.#isAlive) return;
    this.#ctx.timers ??= new Set();
    this.#ctx.timers.add(this);
    this.#clock.cancel(this.#alarm);
    this.#alarmAt = this.#deadline;
    this.#alarm = this.#clock.schedule(this.#ring.bind(this), this.#deadline - now);
  }

  #ring(): void {
    this.#ctx.timers?.delete(this);
    this.#alarmAt = Number.POSITIVE_INFINITY;
    const now = this.#clock.now();
    if (now >= this.#deadline) {
      this.stop();
      this.#ctx.channel.run(() => this.#isAlive && this.#ctx.guard(this.#onExpiry));
    } else if (this.#deadline < this.#alarmAt) this.#setAlarm(now);
  }
}
