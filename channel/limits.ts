import { CodecError, toError } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import type { Budget, Holder } from './budget.js';
import { OPEN, type Phase } from './phases.js';
import type { Turns } from './turns.js';
import { Watchdog } from './watchdog.js';

export interface LimitsHost {
  readonly phase: Phase;
  readonly turns: Turns;
  readonly heldBytes: number;
  readonly bytesRead: number;
  readonly pipeline: { readonly head: Context; readonly tail: Context; readonly isMidMessage: boolean };
  readonly life: { refuse(error: Error, needsMemory: boolean): void; destroy(error: Error): void };
}

/** Holds a channel to `maxHeldBytes` and `messageTimeout`. */
export class Limits implements Holder {
  chargedBytes = 0;
  readonly #host: LimitsHost;
  readonly #budget: Budget;
  readonly #messageTimeout: number;
  #watchdog: Watchdog | undefined;
  #isReleased = false;

  constructor(host: LimitsHost, budget: Budget, messageTimeout: number) {
    this.#host = host;
    this.#budget = budget;
    this.#messageTimeout = messageTimeout;
  }

  /** Called at the end of each turn. */
  check(): void {
    if (this.#isReleased) return;
    try {
      const { heldBytes } = this.#host;
      if (heldBytes !== this.chargedBytes) this.#budget.charge(this, heldBytes);
      if (this.#messageTimeout > 0) this.#watchMessage();
    } catch (thrown) {
      // Handlers and messages are asked what they hold, and that is users' code.
      this.release();
      this.#host.life.destroy(toError(thrown));
    }
  }

  release(): void {
    this.#isReleased = true;
    this.#budget.charge(this, 0);
  }

  evict(error: Error): void {
    this.release();
    this.#host.turns.run(() => this.#host.life.refuse(error, true));
  }

  #watchMessage(): void {
    const { phase, pipeline, bytesRead, life } = this.#host;
    // A peer that is not being read from has not stalled.
    if (phase !== OPEN || !pipeline.head.canEmit || !pipeline.isMidMessage) {
      this.#watchdog?.stop();
      return;
    }
    this.#watchdog ??= new Watchdog(pipeline.tail);
    this.#watchdog.watch(this.#messageTimeout, bytesRead, () => {
      const message = `The peer sent nothing for ${this.#messageTimeout} ms inside a message; raise messageTimeout to wait longer`;
      life.refuse(
        new CodecError({
          kind: 'truncated',
          code: 'channel.message-timeout',
          message,
          option: 'messageTimeout',
          status: 408,
        }),
        false,
      );
    });
  }
}
