/** A channel's time. `EmbeddedChannel` has one that tests advance. */
export interface Clock {
  /** Milliseconds since some fixed moment. */
  now(): number;
  /** Calls `task` after `delay` milliseconds, unless the returned function is called first. */
  schedule(task: () => void, delay: number): () => void;
}

/** A deadline that is cheap to move. */
export interface Timer {
  /** Expires `delay` milliseconds from now, in place of any earlier deadline. */
  start(delay: number): void;
  stop(): void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  schedule(task, delay) {
    const timeout = setTimeout(task, Math.min(Math.ceil(delay), 2 ** 31 - 1));
    return () => clearTimeout(timeout);
  },
};

/** Deadlines move with every message, so a later one only sets a number; the alarm finds it when it rings. */
export class LazyTimer implements Timer {
  readonly #clock: Clock;
  #onExpiry: (() => void) | undefined;
  #deadline = Number.POSITIVE_INFINITY;
  #alarmAt = Number.POSITIVE_INFINITY;
  #cancelAlarm: (() => void) | undefined;

  constructor(clock: Clock, onExpiry: () => void) {
    this.#clock = clock;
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
    this.#cancelAlarm?.();
    this.#onExpiry = undefined;
  }

  #setAlarm(now: number): void {
    if (!this.#onExpiry) return;
    this.#cancelAlarm?.();
    this.#alarmAt = this.#deadline;
    this.#cancelAlarm = this.#clock.schedule(() => this.#ring(), this.#deadline - now);
  }

  #ring(): void {
    this.#alarmAt = Number.POSITIVE_INFINITY;
    const now = this.#clock.now();
    if (now >= this.#deadline) {
      this.stop();
      this.#onExpiry?.();
    } else if (this.#deadline < this.#alarmAt) this.#setAlarm(now);
  }
}
