import type { Clock, Timer } from '../pipeline/timer.js';
import { afterEventLoop } from './pacer.js';

/** A clock that can also call back. */
export interface AlarmClock extends Clock {
  /** Calls `task` after `delay` milliseconds, unless what it returns is given to `cancel` first. */
  schedule(task: () => void, delay: number): unknown;
  cancel(alarm: unknown): void;
  /** Calls `task` once the input that is waiting has been read. */
  afterInput?(task: () => void): void;
}

export const systemClock: AlarmClock = {
  now: () => performance.now(),
  schedule: (task, delay) => setTimeout(task, Math.min(Math.ceil(delay), 2 ** 31 - 1)),
  cancel: (alarm) => clearTimeout(alarm as number),
  afterInput: afterEventLoop,
};

/** An alarm that is later than this found the event loop blocked. */
const LATE = 10;

/** What a timer lives and dies with. */
export interface TimerOwner {
  readonly isAlive: boolean;
  /** Those of its timers that have an alarm on the clock, each at its slot. */
  timers: LazyTimer[] | undefined;
  expire(onExpiry: () => void): void;
}

/** Deadlines move with every message, so a later one only sets a number; the alarm finds it when it rings. */
export class LazyTimer implements Timer {
  readonly #owner: TimerOwner;
  readonly #clock: AlarmClock;
  readonly #onExpiry: () => void;
  #deadline = Infinity;
  #alarmAt = Infinity;
  #alarm: unknown;
  #slot = -1;

  constructor(owner: TimerOwner, clock: AlarmClock, onExpiry: () => void) {
    this.#owner = owner;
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
    this.#deadline = Infinity;
  }

  /** Also takes the alarm off the clock, where it would keep a process alive. */
  dispose(): void {
    this.#clock.cancel(this.#alarm);
    this.#deadline = this.#alarmAt = Infinity;
  }

  #setAlarm(now: number): void {
    if (!this.#owner.isAlive) return;
    if (this.#slot < 0) {
      this.#slot = this.#owner.timers?.length ?? 0;
      if (this.#owner.timers) this.#owner.timers.push(this);
      else this.#owner.timers = [this];
    }
    this.#clock.cancel(this.#alarm);
    this.#alarmAt = this.#deadline;
    this.#alarm = this.#clock.schedule(this.#ring.bind(this), this.#deadline - now);
  }

  #ring(): void {
    const timers = this.#owner.timers ?? [];
    const last = timers.pop();
    if (last && last !== this) {
      last.#slot = this.#slot;
      timers[this.#slot] = last;
    }
    this.#slot = -1;
    const isLate = this.#clock.now() - this.#alarmAt > LATE;
    this.#alarmAt = Infinity;
    // What a peer sent meanwhile may move the deadline, and timers run before it is read.
    if (isLate && this.#clock.afterInput) this.#clock.afterInput(() => this.#check());
    else this.#check();
  }

  #check(): void {
    const now = this.#clock.now();
    if (now >= this.#deadline) {
      this.stop();
      this.#owner.expire(this.#onExpiry);
    } else if (this.#deadline < this.#alarmAt) this.#setAlarm(now);
  }
}
