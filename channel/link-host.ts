import type { Host } from '../core/host.js';
import type { Channel, LivePipeline } from '../pipeline/channel.js';
import type { Phase, Work } from './phases.js';
import type { AlarmClock } from './timers.js';
import type { Turns } from './turns.js';

/** What the links of a pipeline need of their channel. */
export interface LinkHost extends Channel, Host {
  readonly phase: Phase;
  readonly work: Work;
  readonly turns: Turns;
  readonly clock: AlarmClock;
  readonly pipeline: LivePipeline & Host['pipeline'];
  readonly limits: { serve(message: unknown, overhead: number): () => void } | undefined;
  readonly output: {
    flush(): void;
    refuseWrites(): void;
    addHeld(bytes: number): void;
    writeShared(memory: Uint8Array, start: number, end: number): boolean;
    copy(memory: Uint8Array, start: number, end: number): Uint8Array;
  };
  readonly outlet: { isFatal(error: Error): boolean; addReadingAhead(handlers: number): void };
  readonly life: {
    allowsHalfOpen: boolean;
    readonly patience: number;
    awaitWork(): boolean;
    dropLate(): void;
  };
  /** Holds the decoders back for a moment if the channel has kept the event loop for too long. */
  pace(): void;
  /** Whether what a function returned for a message was probably meant for the peer. */
  mayBeReply(result: unknown, message: unknown): boolean;
  report(error: Error): void;
}
