import { channelError, inputLost } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import {
  type Backlog,
  BROKEN,
  CLOSED,
  CLOSING,
  DRAINING,
  FAULTED,
  OPEN,
  type Phase,
  type Work,
} from './phases.js';
import type { ChannelSettings, Transport } from './transport.js';
import type { Turns } from './turns.js';
import { Watchdog } from './watchdog.js';

/** What the life cycle needs of the rest of a channel. */
export interface LifeHost {
  phase: Phase;
  readonly work: Work;
  readonly turns: Turns;
  readonly settings: ChannelSettings;
  readonly transport: Transport;
  readonly heldBytes: number;
  readonly isYielding: boolean;
  readonly isDismantled: boolean;
  readonly pipeline: {
    readonly head: Context;
    readonly tail: Context;
    readonly isStalled: boolean;
    /** By all handlers together. */
    readonly emitted: number;
    countBacklog(backlog: Backlog): void;
    wakeSoon(): void;
    passHeld(): void;
  };
  readonly output: {
    readonly acceptsWrites: boolean;
    readonly isCongested: boolean;
    readonly pendingBytes: number;
    readonly heldByHandlers: number;
    readonly bytesWritten: number;
    flush(): void;
    abandon(): void;
  };
  readonly outlet: {
    readonly isAwaited: boolean;
    readonly taken: number;
    readonly messages: { readonly heldMemory: number; takeAll(): unknown[] };
    updatePause(): void;
    end(error?: Error): void;
  };
  report(error: Error): void;
  /** Tells the handlers, and whoever waits, that the channel has closed. An error goes through them first, unless it has. */
  dismantle(error: Error | undefined, isPassed: boolean): void;
}

/**
 * Makes every move of the diagram in phases.ts, and keeps its promise: a whole message that was read is
 * delivered, dropped on request or reported, and a write that was accepted is sent or `failure` is set.
 */
export class LifeCycle {
  /** The channel's error, which is the first. */
  failure: Error | undefined;
  /** What broke the transport. */
  breakage: Error | undefined;
  /** False if a codec has said so, whatever the option is. */
  allowsHalfOpen = true;
  /** Whether a shutdown has entered the pipeline. A codec may keep it, and tell the peer itself. */
  wasShutdownAnnounced = false;
  /** How far the end of input has come: the peer has sent it, or it has passed every handler. */
  #input: 'flowing' | 'ended' | 'done' = 'flowing';
  #isShuttingDown = false;
  #isCloseRequested = false;
  /** Whether the application chose the ending, so that what it drops needs no report. */
  #dropsQuietly = false;
  #loss: (Error & Backlog) | undefined;
  #watchdog: Watchdog | undefined;
  readonly #host: LifeHost;

  constructor(host: LifeHost) {
    this.#host = host;
  }

  /** Whether `advance` could have anything to do. */
  get isEnding(): boolean {
    const { phase, work } = this.#host;
    return phase !== OPEN || this.#input !== 'flowing' || work.heldCloses + work.heldErrors > 0;
  }

  blame(error: Error): void {
    if (!this.#host.isDismantled) this.failure ??= error;
  }

  peerEnded(): void {
    if (this.#input !== 'flowing' || !this.#host.phase.isOpen) return;
    this.#input = 'ended';
    // The event overtakes held messages, so that work for a peer that has gone can stop.
    this.#host.pipeline.head.emitEvent({ kind: 'peer.end' });
  }

  /** The end of input has passed every handler. */
  inputDone(): void {
    const { phase, output, outlet } = this.#host;
    this.#input = 'done';
    if (phase !== OPEN && phase !== DRAINING) return;
    outlet.end(this.failure);
    if (!this.#staysHalfOpen || !output.acceptsWrites) this.#enter(DRAINING);
  }

  outputEnded(): void {
    if (this.#input === 'done' && this.#host.phase === OPEN) this.close();
  }

  /** A shutdown has passed every handler. What was read before it is still delivered. */
  shutDown(): void {
    if (this.#host.phase !== OPEN) return;
    this.#isShuttingDown = true;
    this.#host.transport.inflow?.seal(true);
    this.#enter(DRAINING);
  }

  /** A fatal error has passed every handler. What they had begun before it may still finish. */
  fault(error: Error): void {
    const { phase, work, outlet } = this.#host;
    this.failure ??= error;
    if (phase === CLOSING) outlet.end(this.failure);
    if (phase === BROKEN) this.#endBroken();
    if (phase !== OPEN && phase !== DRAINING) return;
    this.#enter(FAULTED);
    if (work.reads === 0) this.#endFaulted();
  }

  /** A handler is closing with an error. Returns whether the close waits for promises, as a fatal error's does. */
  awaitWork(): boolean {
    const { phase } = this.#host;
    const waits = (phase === OPEN || phase === DRAINING) && !this.#isCloseRequested;
    if (waits) this.#enter(FAULTED);
    return waits;
  }

  /** A request to close has passed every handler. */
  close(): void {
    const { phase, output, outlet, work, transport } = this.#host;
    if (phase === BROKEN) this.destroy();
    if (!phase.isOpen) return;
    this.#dropsQuietly = !this.#isCloseRequested;
    if (output.heldByHandlers > 0 || work.writes > 0) this.failure ??= outputLost();
    output.flush();
    if (!this.#host.phase.isOpen) return;
    this.#enter(CLOSING);
    if (this.failure) outlet.end(this.failure);
    transport.close();
  }

  /** The transport has failed. */
  break(error: Error): void {
    const host = this.#host;
    const { phase } = host;
    if (phase === BROKEN || phase === CLOSED) return;
    this.breakage = error;
    if (!phase.decodes) {
      this.finish(error);
      return;
    }
    this.#enter(BROKEN);
    host.output.abandon();
    host.outlet.updatePause();
    host.pipeline.head.emitEvent({ kind: 'peer.gone' });
  }

  destroy(error?: Error): void {
    if (this.#host.phase === CLOSED) return;
    this.#dropsQuietly = true;
    this.finish(error ?? this.breakage);
    this.#host.transport.destroy();
  }

  /** The peer has passed a limit. The handlers may tell it so, and then all that they hold goes at once. */
  refuse(error: Error, needsMemory: boolean): void {
    const host = this.#host;
    const { output, outlet, transport } = host;
    if (host.phase === CLOSED) return;
    this.failure ??= error;
    if (needsMemory && 2 * outlet.messages.heldMemory > host.heldBytes) outlet.messages.takeAll();
    const canAnswer = host.phase.isOpen && !output.isCongested;
    if (canAnswer) host.pipeline.head.emitError(error);
    this.#dropsQuietly = needsMemory;
    output.flush();
    this.finish(error, canAnswer);
    // The transport lingers by itself, so that the answer is not lost to a reset.
    if (canAnswer) transport.close();
    else transport.destroy();
  }

  /** A server that is closing waits no longer. */
  expire(): void {
    const { phase, output, outlet, work, transport } = this.#host;
    if (phase === CLOSED) return;
    const isCut = output.pendingBytes > 0 || work.writes > 0 || transport.isOutputInDoubt;
    if (phase.decodes) this.#reportBacklog('The server closed', outlet.messages.takeAll().length);
    this.finish(this.breakage ?? (isCut && !this.#loss ? outputLost() : undefined));
    transport.destroy();
  }

  /** The transport is gone. */
  finish(error?: Error, isPassed = false): void {
    const host = this.#host;
    if (host.phase === CLOSED) return;
    this.failure ??= error;
    // The peer may have gone on sending until it saw the close.
    if (host.phase === CLOSING && this.#isShuttingDown && !this.#dropsQuietly) {
      this.#reportLoss('The server closed', {
        messages: 0,
        bytes: host.transport.inflow?.undeliveredBytes ?? 0,
      });
    } else if (host.phase === CLOSING && this.wasShutdownAnnounced && error) {
      // What was to tell the peer that its other requests get no answer has not reached it.
      this.#reportBacklog('The server closed', 0);
    }
    this.#enter(CLOSED);
    host.output.abandon();
    host.turns.defer(() => host.dismantle(error, isPassed));
  }

  /** A handler has emitted a message that can no longer be delivered. */
  dropLate(): void {
    if (!this.#dropsQuietly) this.#reportLoss('The channel ended', { messages: 1, bytes: 0 });
  }

  /** Makes the move that the end of a turn allows, if any, and keeps the deadline of the wait. */
  advance(): void {
    const { phase, work, pipeline, outlet, transport, isYielding } = this.#host;
    const isWorking = work.reads > 0 || isYielding;
    if (phase === BROKEN) {
      if (!isWorking && !(work.replies > 0 && pipeline.isStalled)) this.#endBroken();
    } else if (phase === FAULTED) {
      if (work.reads === 0) this.#endFaulted();
    } else if (phase === DRAINING && !isWorking && work.replies === 0) {
      if (this.#input === 'done' || !(pipeline.isStalled || transport.inflow?.dueBytes)) {
        outlet.end(this.failure);
        if (!outlet.isAwaited) this.#requestClose();
      }
    }
    this.#watch();
  }

  get #staysHalfOpen(): boolean {
    return this.allowsHalfOpen && this.#host.settings.allowHalfOpen;
  }

  #enter(phase: Phase): void {
    this.#host.phase = phase;
    this.#host.pipeline.wakeSoon();
  }

  #requestClose(): void {
    if (this.#isCloseRequested) return;
    this.#isCloseRequested = true;
    this.#host.pipeline.tail.close();
    // A handler that takes its time, as for a closing handshake, needs input.
    if (this.#host.phase.isOpen) this.#host.transport.inflow?.seal(false);
    // What it has written is still to be flushed.
    this.#host.pipeline.wakeSoon();
  }

  #endFaulted(): void {
    this.#host.outlet.end(this.failure);
    this.#requestClose();
  }

  #endBroken(): void {
    const error = this.breakage;
    this.failure ??= error;
    this.#reportBacklog('The connection failed', 0);
    this.finish(error);
  }

  #reportBacklog(cause: string, messages: number): void {
    const backlog = { messages, bytes: this.#host.transport.inflow?.undeliveredBytes ?? 0 };
    this.#host.pipeline.countBacklog(backlog);
    this.#reportLoss(cause, backlog);
  }

  /** There is one report. What is lost after it is added to its counts. */
  #reportLoss(cause: string, { messages, bytes }: Backlog): void {
    if (this.#loss) this.#loss.messages += messages;
    if (this.#loss || messages + bytes === 0) return;
    this.#loss = inputLost(cause, { messages, bytes }, this.failure);
    this.blame(this.#loss);
    this.#host.report(this.#loss);
  }

  #watch(): void {
    const { phase, work, settings, transport, output, outlet, pipeline } = this.#host;
    const watch = (timeout: number | undefined, progress: number, onStall: () => void): void => {
      if (timeout === undefined) return;
      this.#watchdog ??= new Watchdog(pipeline.tail);
      this.#watchdog.watch(timeout, progress, onStall);
    };
    const { lingerTimeout, closeTimeout, halfCloseTimeout } = settings;
    // A client's loop can take as long as it likes, but a promise that awaits the close must not keep it open.
    const awaitsPromises = work.heldEnds > 0 || (this.#input === 'done' && work.reads > 0);
    const isHalfClosed = this.#input !== 'flowing' && !this.#staysHalfOpen && halfCloseTimeout !== 0;
    if (phase === BROKEN) watch(lingerTimeout, work.finished, () => this.#endBroken());
    else if (phase.isOpen && work.heldCloses > 0) {
      watch(closeTimeout, work.finished, () => this.destroy(outputLost()));
    } else if (phase === FAULTED) watch(lingerTimeout, work.finished, () => this.#endFaulted());
    else if (phase.isOpen && work.heldErrors > 0)
      watch(closeTimeout, work.finished, () => pipeline.passHeld());
    else if (phase.isOpen && isHalfClosed && (transport.role === 'server' || awaitsPromises)) {
      const sent = output.bytesWritten - transport.pendingBytes;
      const progress = work.finished + output.bytesWritten + sent + outlet.taken + pipeline.emitted;
      watch(halfCloseTimeout, progress, () => this.#endHalfClosed());
    } else if (phase.isOpen && work.heldEnds > 0 && halfCloseTimeout !== 0) {
      // The promise that holds the end back may be waiting for it.
      watch(halfCloseTimeout, work.finished, () => pipeline.passHeld());
    } else this.#watchdog?.stop();
  }

  #endHalfClosed(): void {
    const { settings, transport } = this.#host;
    const text = `The peer stopped sending, and nothing has happened for ${settings.halfCloseTimeout} ms; raise halfCloseTimeout to wait longer`;
    transport.destroy(channelError('channel.half-close-timeout', text));
  }
}

function outputLost(): Error {
  return channelError('channel.output-lost', 'The channel closed before all that was written could be sent');
}
