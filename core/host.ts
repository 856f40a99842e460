/** How far a pipeline has come toward its end. */
export interface Phase {
  /** Whether decoders run, and what a pause held moves on. */
  readonly decodes: boolean;
  /** Whether a message that is emitted reaches the next handler. */
  readonly delivers: boolean;
}

/** What the links of a pipeline need of whatever drives them: a channel, or `createDecoder` and its kin. */
export interface Host {
  readonly phase: Phase;
  readonly pipeline: { updateFlow(): void; wakeSoon(): void };
  /** Whether the host itself holds the decoders back. */
  readonly isThrottled: boolean;
  /** How often the close has been asked for or awaited, which shows the handler that does so. */
  readonly closeWaits: number;
  /** Runs the task once the handlers that are running now have returned. */
  defer(task: () => void): void;
  /** The error has been dealt with, so it is no reason to close. */
  excuse(error: Error): void;
  /** A handler is closing with this error. */
  blame(error: Error): void;
}
