import { channelError } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import { BROKEN, DRAINING, FAULTED, type Phase, type Work } from './phases.js';
import { slowEnding } from './report.js';
import type { ChannelSettings, Transport } from './transport.js';
import { Watchdog } from './watchdog.js';

/** A promise that holds an ending for this many milliseconds is reported. */
const SLOW_ENDING = 5000;

export interface DeadlinesHost {
  readonly phase: Phase;
  readonly work: Work;
  readonly settings: ChannelSettings;
  readonly transport: Transport;
  readonly pipeline: {
    readonly tail: Context;
    readonly emitted: number;
    readonly promisers: string[];
    passHeld(): void;
  };
  readonly output: { readonly bytesWritten: number };
  readonly outlet: { readonly taken: number; readonly isPromised: boolean; stopWaiting(): void };
  report(error: Error): void;
}

interface Life {
  readonly isInputDone: boolean;
  readonly staysHalfOpen: boolean;
  readonly patience: number;
  /** Ends a broken or faulted channel without waiting for its work. */
  giveUp(): void;
  destroy(error: Error): void;
}

export function outputLost(): Error {
  return channelError('channel.output-lost', 'The channel closed before all that was written could be sent');
}

/** Sees to it that no ending waits for ever. It is made when a channel first has to wait. */
export class Deadlines {
  readonly #host: DeadlinesHost;
  readonly #life: Life;
  #stall: Watchdog | undefined;
  /** For what may be waiting for the close itself. */
  #circle: Watchdog | undefined;
  #hasReported = false;

  constructor(host: DeadlinesHost, life: Life) {
    this.#host = host;
    this.#life = life;
  }

  update(): void {
    this.#watchStall();
    this.#watchPromises();
  }

  #watchStall(): void {
    const { phase, work, settings, transport, output, outlet, pipeline } = this.#host;
    const life = this.#life;
    const watch = (timeout: number | undefined, progress: number, onStall: () => void): void => {
      if (timeout === undefined) return;
      this.#stall ??= new Watchdog(pipeline.tail);
      this.#stall.watch(timeout, progress, onStall);
    };
    const { lingerTimeout, closeTimeout, halfCloseTimeout } = settings;
    // A client's loop can take as long as it likes, but a promise that awaits the close must not keep it open.
    const awaitsPromises = work.heldEnds > 0 || (life.isInputDone && work.reads > 0);
    const hasEnded = transport.hasInputEnded || life.isInputDone;
    const isHalfClosed = hasEnded && !life.staysHalfOpen && halfCloseTimeout !== 0;
    if (phase.isOpen && work.heldCloses > 0)
      watch(closeTimeout, work.finished, () => life.destroy(outputLost()));
    else if (phase === BROKEN || phase === FAULTED) watch(lingerTimeout, work.finished, () => life.giveUp());
    else if (!phase.isOpen) this.#stall?.stop();
    else if (work.heldErrors > 0) watch(closeTimeout, work.finished, () => pipeline.passHeld());
    else if (isHalfClosed && (transport.role === 'server' || awaitsPromises)) {
      const sent = output.bytesWritten - transport.pendingBytes;
      const progress = work.finished + output.bytesWritten + sent + outlet.taken + pipeline.emitted;
      watch(halfCloseTimeout, progress, () => {
        const text = `The peer stopped sending, and nothing has happened for ${halfCloseTimeout} ms; raise halfCloseTimeout to wait longer`;
        transport.destroy(channelError('channel.half-close-timeout', text));
      });
    } else if (work.heldEnds > 0 && halfCloseTimeout !== 0) {
      // The promise that holds the end back may be waiting for it.
      watch(halfCloseTimeout, work.finished, () => pipeline.passHeld());
    } else this.#stall?.stop();
  }

  #watchPromises(): void {
    const { phase, work, settings, outlet, pipeline } = this.#host;
    const isHeld = phase.isOpen && (phase === DRAINING || work.heldEnds + work.heldErrors > 0);
    const isCircular = isHeld && (work.circular?.size || outlet.isPromised);
    const hasPeer = settings.lingerTimeout !== undefined;
    const isSlow = isHeld && work.reads > 0 && hasPeer && !this.#life.staysHalfOpen && !this.#hasReported;
    if (!isCircular && !isSlow) {
      this.#circle?.stop();
      return;
    }
    this.#circle ??= new Watchdog(pipeline.tail);
    if (isCircular) {
      this.#circle.watch(this.#life.patience, -1, () => {
        for (const giveUp of work.circular ?? []) giveUp();
        outlet.stopWaiting();
      });
    } else {
      this.#circle.watch(SLOW_ENDING, work.finished, () => {
        this.#hasReported = true;
        this.#host.report(slowEnding(pipeline.promisers, SLOW_ENDING));
      });
    }
  }
}
