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
// DRAINING and FAULTED can also be closed, broken or destroyed, and CLOSING can be destroyed.

export interface Phase {
  /** Whether decoders run, and what a pause held moves on. */
  readonly decodes: boolean;
  /** Whether a message that is emitted reaches the next handler. */
  readonly delivers: boolean;
  /** Whether writes are taken, unless output has ended. This is `channel.isOpen`. */
  readonly isOpen: boolean;
}

export const OPEN: Phase = { decodes: true, delivers: true, isOpen: true };
export const DRAINING: Phase = { decodes: true, delivers: true, isOpen: true };
export const FAULTED: Phase = { decodes: false, delivers: true, isOpen: true };
export const BROKEN: Phase = { decodes: true, delivers: true, isOpen: false };
export const CLOSING: Phase = { decodes: false, delivers: false, isOpen: false };
export const CLOSED: Phase = { decodes: false, delivers: false, isOpen: false };

/** What handlers have begun and not finished. The endings wait for it. */
export class Work {
  /** Promises that may yet emit or write. */
  reads = 0;
  /** Promises of `onWrite`, each of which holds a write. */
  writes = 0;
  replies = 0;
  // What is waiting for such promises.
  heldEnds = 0;
  heldErrors = 0;
  heldCloses = 0;
  /** Grows whenever some is finished, so that progress shows. */
  finished = 0;
}

/** Input that was read and has not been delivered. */
export interface Backlog {
  messages: number;
  /** Those that no decoder has looked at yet. */
  bytes: number;
}
