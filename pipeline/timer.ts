/** A channel's time. `EmbeddedChannel` has one that tests advance. */
export type Clock = {
  /** Milliseconds since some fixed moment. */
  now(): number;
};

/** A deadline that is cheap to move. */
export interface Timer {
  /** Expires `delay` milliseconds from now, in place of any earlier deadline. */
  start(delay: number): void;
  stop(): void;
}
