import { inputLost } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import { Deadlines, type DeadlinesHost, outputLost } from './deadlines.js';
import {
  type Backlog,
  BROKEN,
  CLOSED,
  CLOSING,
  DRAINING,
  type Ending,
  FAULTED,
  OPEN,
  type Phase,
} from './phases.js';
import type { Turns } from './turns.js';

/** What the life cycle needs of the rest of a channel. */
export type LifeHost = DeadlinesHost & {
  readonly turns: Turns;
  readonly heldBytes: number;
  readonly isYielding: boolean;
  readonly isDismantled: boolean;
  readonly pipeline: {
    readonly head: Context;
    readonly isStalled: boolean;
    countBacklog(backlog: Backlog): void;
    wakeSoon(): void;
  };
  readonly output: {
    readonly acceptsWrites: boolean;
    readonly isCongested: boolean;
    readonly pendingBytes: number;
    readonly heldByHandlers: number;
    flush(): void;
    abandon(): void;
  };
  readonly outlet: {
    readonly isAwaited: boolean;
    readonly messages: { readonly heldMemory: number; takeAll(): unknown[] };
    updatePause(): void;
    end(error?: Error): void;
  };
  /** Tells the handlers, and whoever waits, that the channel has closed. An error goes through them first, unless it has. */
  dismantle(error: Error | undefined, isPassed: boolean): void;
};

const NOT_ENDING: Readonly<Ending> = {};
/** The patience of a channel that has no `lingerTimeout`. */
const USUAL_PATIENCE = 2000;

/**
 * Makes every move of the diagram in phases.ts, and keeps its promise: a whole message that was read is
 * delivered, dropped on request or reported, and a write that was accepted is sent or `failure` is set.
 */
export class LifeCycle {
  phase: Phase = OPEN;
  ending: Readonly<Ending> = NOT_ENDING;
  /** False if a codec has said so, whatever the option is. */
  allowsHalfOpen = true;
  /** Whether the end of input has passed every handler. Whether the peer has sent it, the transport knows. */
  isInputDone = false;
  #deadlines: Deadlines | undefined;
  readonly #host: LifeHost;

  constructor(host: LifeHost) {
    this.#host = host;
  }

  /** Whether `advance` could have anything to do. */
  get isEnding(): boolean {
    const { work, transport } = this.#host;
    const isWaiting = work.heldCloses + work.heldErrors + work.heldEnds > 0;
    return this.phase !== OPEN || transport.hasInputEnded || this.isInputDone || isWaiting;
  }

  get staysHalfOpen(): boolean {
    return this.allowsHalfOpen && this.#host.settings.allowHalfOpen;
  }

  /** How many milliseconds the channel waits for a handler that may be waiting for it in turn. */
  get patience(): number {
    return this.#host.settings.lingerTimeout ?? USUAL_PATIENCE;
  }

  /** Adds to the record of the ending. */
  note(facts: Ending): void {
    this.ending = { ...this.ending, ...facts };
  }

  blame(error: Error | undefined): void {
    if (error && !this.ending.failure && !this.#host.isDismantled) this.note({ failure: error });
  }

  peerEnded(): void {
    if (this.isInputDone || !this.phase.isOpen) return;
    this.#host.outlet.updatePause();
    // The event overtakes held messages, so that work for a peer that has gone can stop.
    this.#host.pipeline.head.emitEvent({ kind: 'peer.end' });
  }

  /** The end of input has passed every handler. */
  inputDone(): void {
    const { output, outlet } = this.#host;
    this.isInputDone = true;
    if (this.phase !== OPEN && this.phase !== DRAINING) return;
    outlet.end(this.ending.failure);
    if (!this.staysHalfOpen || !output.acceptsWrites) this.#move(DRAINING);
  }

  outputEnded(): void {
    if (this.isInputDone && this.phase === OPEN) this.close();
  }

  /** A shutdown has passed every handler. What was read before it is still delivered. */
  shutDown(): void {
    if (!this.#move(DRAINING)) return;
    this.note({ isShutdown: true });
    this.#host.transport.inflow?.seal(true);
  }

  /** A fatal error has passed every handler. What they had begun before it may still finish. */
  fault(error: Error): void {
    this.blame(error);
    if (this.phase === CLOSING) this.#host.outlet.end(this.ending.failure);
    else if (this.phase === BROKEN || (this.#move(FAULTED) && this.#host.work.reads === 0)) this.giveUp();
  }

  /** A handler is closing with an error. Returns whether the close waits for promises, as a fatal error's does. */
  awaitWork(): boolean {
    return !this.ending.closer && this.#move(FAULTED);
  }

  /** A request to close has passed every handler. */
  close(): void {
    const { output, outlet, work, transport } = this.#host;
    if (this.phase === BROKEN) this.destroy();
    if (!this.phase.isOpen) return;
    this.note({ closer: this.ending.closer ?? 'application' });
    if (output.heldByHandlers > 0 || work.writes > 0) this.blame(outputLost());
    output.flush();
    if (!this.#move(CLOSING)) return;
    if (this.ending.failure) outlet.end(this.ending.failure);
    transport.close();
  }

  /** The transport has failed. */
  break(error: Error): void {
    const host = this.#host;
    if (this.phase === BROKEN || this.phase === CLOSED) return;
    this.note({ breakage: error });
    if (!this.#move(BROKEN)) {
      this.finish(error);
      return;
    }
    host.output.abandon();
    host.outlet.updatePause();
    host.pipeline.head.emitEvent({ kind: 'peer.gone' });
  }

  destroy(error?: Error): void {
    if (this.phase === CLOSED) return;
    this.note({ closer: 'application' });
    this.finish(error ?? this.ending.breakage);
    this.#host.transport.destroy();
  }

  /** The peer has passed a limit. The handlers may tell it so, and then all that they hold goes at once. */
  refuse(error: Error, needsMemory: boolean): void {
    const host = this.#host;
    const { output, outlet, transport } = host;
    if (this.phase === CLOSED) return;
    this.blame(error);
    if (needsMemory && 2 * outlet.messages.heldMemory > host.heldBytes) outlet.messages.takeAll();
    const canAnswer = this.phase.isOpen && !output.isCongested;
    if (canAnswer) host.pipeline.head.emitError(error);
    this.note({ closer: needsMemory ? 'application' : 'channel' });
    output.flush();
    this.finish(error, canAnswer);
    // The transport lingers by itself, so that the answer is not lost to a reset.
    if (canAnswer) transport.close();
    else transport.destroy();
  }

  /** The transport is gone. */
  finish(error?: Error, isPassed = false): void {
    const host = this.#host;
    if (this.phase === CLOSED) return;
    this.blame(error);
    if (this.phase === CLOSING && this.ending.isShutdown) {
      // What was to tell the peer that its other requests get no answer has not reached it.
      if (error) this.reportBacklog('The server closed', 0);
      // The peer may have gone on sending until it saw the close.
      else if (this.ending.closer === 'channel') this.#reportLoss('The server closed', this.#unread(0));
    }
    this.#move(CLOSED);
    host.output.abandon();
    host.turns.defer(() => host.dismantle(error, isPassed));
  }

  /** A handler has emitted a message that can no longer be delivered. */
  dropLate(): void {
    if (this.ending.closer !== 'application')
      this.#reportLoss('The channel ended', { messages: 1, bytes: 0 });
  }

  /** Makes the move that the end of a turn allows, if any, and keeps the deadline of the wait. */
  advance(): void {
    const { work, pipeline, outlet, transport, isYielding } = this.#host;
    const isWorking = work.reads > 0 || isYielding;
    if (this.phase === BROKEN) {
      if (!isWorking && !(work.replies > 0 && pipeline.isStalled)) this.giveUp();
    } else if (this.phase === FAULTED) {
      if (work.reads === 0) this.giveUp();
    } else if (this.phase === DRAINING && !isWorking && work.replies === 0) {
      if (this.isInputDone || !(pipeline.isStalled || transport.inflow?.dueBytes)) {
        outlet.end(this.ending.failure);
        if (!outlet.isAwaited) this.#requestClose();
      }
    }
    if (this.phase.delivers) this.#deadlines ??= new Deadlines(this.#host, this);
    this.#deadlines?.update();
  }

  /** Ends a broken or faulted channel, whatever its handlers are still doing. */
  giveUp(): void {
    if (this.phase === BROKEN) {
      this.blame(this.ending.breakage);
      this.reportBacklog('The connection failed', 0);
      this.finish(this.ending.breakage);
    } else {
      this.#host.outlet.end(this.ending.failure);
      this.#requestClose();
    }
  }

  /** Reports what was read and will not be delivered, with so many messages that the caller has dropped. */
  reportBacklog(cause: string, messages: number): void {
    const backlog = this.#unread(messages);
    this.#host.pipeline.countBacklog(backlog);
    this.#reportLoss(cause, backlog);
  }

  /** Returns whether the table allows the move. */
  #move(phase: Phase): boolean {
    if (!this.phase.moves.includes(phase)) return false;
    this.phase = phase;
    this.#host.pipeline.wakeSoon();
    return true;
  }

  #requestClose(): void {
    if (this.ending.closer) return;
    this.note({ closer: 'channel' });
    this.#host.pipeline.tail.close();
    // A handler that takes its time, as for a closing handshake, needs input.
    if (this.phase.isOpen) this.#host.transport.inflow?.seal(false);
    // What it has written is still to be flushed.
    this.#host.pipeline.wakeSoon();
  }

  #unread(messages: number): Backlog {
    return { messages, bytes: this.#host.transport.inflow?.undeliveredBytes ?? 0 };
  }

  /** There is one report. What is lost after it is added to its counts. */
  #reportLoss(cause: string, { messages, bytes }: Backlog): void {
    if (this.ending.loss) this.ending.loss.messages += messages;
    if (this.ending.loss || messages + bytes === 0) return;
    const loss = inputLost(cause, { messages, bytes }, this.ending.failure);
    this.note({ loss });
    this.blame(loss);
    this.#host.report(loss);
  }
}
