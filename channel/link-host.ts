import type { Channel, LivePipeline } from '../pipeline/channel.js';
import type { Phase, Work } from './phases.js';
import type { AlarmClock } from './timers.js';
import type { Turns } from './turns.js';

/** What the links of a pipeline need of their channel. */
export interface LinkHost extends Channel {
  readonly phase: Phase;
  readonly work: Work;
  readonly turns: Turns;
  readonly clock: AlarmClock;
  readonly pipeline: LivePipeline & { updateFlow(): void; wakeSoon(): void };
  readonly output: {
    flush(): void;
    refuseWrites(): void;
    addHeld(bytes: number): void;
    writeShared(memory: Uint8Array, start: number, end: number): boolean;
    copy(memory: Uint8Array, start: number, end: number): Uint8Array;
  };
  readonly outlet: {
    excuse(error: Error): void;
    isFatal(error: Error): boolean;
    addReadingAhead(handlers: number): void;
  };
  readonly life: {
    allowsHalfOpen: boolean;
    blame(error: Error): void;
    awaitWork(): boolean;
    dropLate(): void;
  };
  /** Whether the channel itself holds the decoders back. */
  readonly isThrottled: boolean;
  /** Holds them back for a moment if it has kept the event loop for too long. */
  pace(): void;
  /** Whether what a function returned for a message was probably meant for the peer. */
  mayBeReply(result: unknown, message: unknown): boolean;
  report(error: Error): void;
}
