import type { AlarmClock } from './timers.js';

/** A clock that stands still until it is advanced. */
export class ManualClock implements AlarmClock {
  #now = 0;
  readonly #alarms = new Set<{ readonly at: number; readonly task: () => void }>();

  get alarms(): number {
    return this.#alarms.size;
  }

  now(): number {
    return this.#now;
  }

  schedule(task: () => void, delay: number): unknown {
    const alarm = { at: this.#now + delay, task };
    this.#alarms.add(alarm);
    return alarm;
  }

  cancel(alarm: unknown): void {
    this.#alarms.delete(alarm as never);
  }

  advance(milliseconds: number): void {
    if (!Number.isFinite(milliseconds) || milliseconds < 0) {
      throw new RangeError(`A clock advances by zero or more milliseconds, not ${milliseconds}`);
    }
    const until = this.#now + milliseconds;
    for (;;) {
      const [due] = [...this.#alarms].filter(({ at }) => at <= until).sort((a, b) => a.at - b.at);
      if (!due) break;
      this.#alarms.delete(due);
      this.#now = due.at;
      due.task();
    }
    this.#now = until;
  }
}
