import { channelError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import type { Timer } from '../../pipeline/timer.js';
import { Queue } from '../../support/queue.js';
import type { Call } from './call.js';

/** So many late replies in a row are reported. Those of calls that were under way together count as one. */
const REPORTED_RUN = 4;

/** Watches the calls whose callers have given up. */
export class LateReplies {
  readonly #ctx: Context;
  readonly #timeout: number;
  readonly #onExpiry: (call: Call) => void;
  readonly #deadlines = new Queue<{ readonly call: Call; readonly at: number }>();
  #timer: Timer | undefined;
  #run = 0;
  /** The read that brought the last late reply that was counted. */
  #countedRead = 0;

  /** A `timeout` of 0 is none. */
  constructor(ctx: Context, timeout: number, onExpiry: (call: Call) => void) {
    this.#ctx = ctx;
    this.#timeout = timeout;
    this.#onExpiry = onExpiry;
  }

  add(call: Call): void {
    if (this.#timeout === 0) return;
    this.#deadlines.push({ call, at: this.#ctx.channel.clock.now() + this.#timeout });
    this.#timer ??= this.#ctx.timer(() => this.#expire());
    if (this.#deadlines.length === 1) this.#timer.start(this.#timeout);
  }

  /** A call has had its reply in time. */
  endRun(): void {
    this.#run = 0;
  }

  cameLate(call: Call): void {
    if (call.sentAfter < this.#countedRead) return;
    this.#countedRead = this.#ctx.channel.readCount;
    if (++this.#run !== REPORTED_RUN) return;
    const text =
      'Reply after reply has come for a call that had given up: the peer is too slow, or has missed a request so that each call gets the reply of the next; set lateReplyTimeout to fail the channel then';
    this.#ctx.emitWarning(channelError('channel.late-replies', text));
  }

  #expire(): void {
    const now = this.#ctx.channel.clock.now();
    for (let next = this.#deadlines.peek(); next; next = this.#deadlines.peek()) {
      if (next.at > now && !next.call.isAnswered) {
        this.#timer?.start(next.at - now);
        return;
      }
      this.#deadlines.shift();
      if (!next.call.isAnswered) this.#onExpiry(next.call);
    }
  }
}
