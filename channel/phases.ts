// A channel is in one phase, and only moves down. `LifeCycle` makes every move; all else reads this table.
//
//   OPEN --- the end of input, or a shutdown, passes every handler ---> DRAINING ---+
//    |                                                                     |        | all is delivered
//    +--- a fatal error passes every handler ---> FAULTED <----------------+        | and answered
//    |                                               | promises settle              |
//    +--- close() ---------------------------------> CLOSING <----------------------+
//    |                                               | output is sent, and the linger is over
//    +--- a reset, or a failed stream ---> BROKEN    |
//    |                  all is delivered, or held |  |
//    +--- destroy(), an abort, a deadline ---> CLOSED
//
// The table below has every move.

import type { Phase as CorePhase } from '../core/host.js';

export interface Phase extends CorePhase {
  /** Whether writes are taken, unless output has ended. This is `channel.isOpen`. */
  readonly isOpen: boolean;
  /** The phases that it can move to. */
  readonly moves: readonly Phase[];
}

export const CLOSED: Phase = { decodes: false, delivers: false, isOpen: false, moves: [] };
export const CLOSING: Phase = { decodes: false, delivers: false, isOpen: false, moves: [CLOSED] };
export const BROKEN: Phase = { decodes: true, delivers: true, isOpen: false, moves: [CLOSED] };
export const FAULTED: Phase = { decodes: false, delivers: true, isOpen: true, moves: [CLOSING, CLOSED] };
export const DRAINING: Phase = {
  decodes: true,
  delivers: true,
  isOpen: true,
  moves: [FAULTED, BROKEN, CLOSING, CLOSED],
};
export const OPEN: Phase = { ...DRAINING, moves: [DRAINING, ...DRAINING.moves] };

/** Why a channel is ending. An open channel has no such record. */
export interface Ending {
  /** The channel's error, which is the first. */
  failure?: Error | undefined;
  /** What broke the transport. */
  breakage?: Error;
  /** Whether the server has begun to close. A codec may keep that event, and tell the peer itself. */
  isShutdown?: boolean;
  /** Who asked for the close. What the application drops by its own choice needs no report. */
  closer?: 'channel' | 'application';
  /** The one report of what was read and not delivered. */
  loss?: Error & Backlog;
}

/** What handlers have begun and not finished. The endings wait for it. */
export class Work {
  /** Promises that may yet emit or write. */
  reads = 0;
  /** Promises of `onWrite`, each of which holds a write. */
  writes = 0;
  replies = 0;
  /** Those of the replies whose handlers take no other request meanwhile. */
  serialReplies = 0;
  // What is waiting for such promises.
  heldEnds = 0;
  heldErrors = 0;
  heldCloses = 0;
  /** Grows whenever some is finished, so that progress shows. */
  finished = 0;
  /** Gives up on each promise that may be waiting for the very close that waits for it. */
  circular: Set<() => void> | undefined;

  addCircular(giveUp: () => void): void {
    this.circular ??= new Set();
    this.circular.add(giveUp);
  }
}

/** Input that was read and has not been delivered. */
export interface Backlog {
  messages: number;
  /** Those that no decoder has looked at yet. */
  bytes: number;
}
