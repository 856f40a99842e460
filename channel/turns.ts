import { Queue } from '../support/queue.js';

export interface TurnHost {
  readonly transport: { readonly waitsForPromises?: boolean };
  /** Flushes, and acts on what the turn has changed. */
  afterTurn(): void;
  /** Runs the task as soon as the code that is running now has returned. */
  schedule(task: () => void): void;
}

/**
 * A channel works in turns: something enters the pipeline, and when that call is about to return, deferred
 * tasks run and the writes leave in one flush. Input that arrives during a turn is one of those tasks, so
 * handlers are never re-entered and order is kept.
 */
export class Turns {
  isInTurn = false;
  readonly #host: TurnHost;
  #isScheduled = false;
  #tasks: Queue<() => void> | undefined;
  #taskCount = 0;

  constructor(host: TurnHost) {
    this.#host = host;
  }

  /** With `end`, this is `run` for a hot path that can afford no closure. No turn may be under way. */
  begin(): void {
    this.isInTurn = true;
    if (this.#taskCount > 0) this.#runTasks();
  }

  end(): void {
    try {
      do {
        if (this.#taskCount > 0) this.#runTasks();
        this.#host.afterTurn();
      } while (this.#taskCount > 0);
    } finally {
      this.isInTurn = false;
    }
  }

  /** Runs the action as a turn, or after the turn that is under way. */
  run(action: () => void): void {
    if (this.isInTurn) {
      this.defer(action);
      return;
    }
    try {
      this.begin();
      action();
    } finally {
      this.end();
    }
  }

  defer(task: () => void): void {
    this.#tasks ??= new Queue();
    this.#tasks.push(task);
    // An async reply lets the next request in ahead of the flush, so that pipelined replies share a write.
    if (++this.#taskCount === 1 && !this.isInTurn && this.#host.transport.waitsForPromises) {
      void Promise.resolve().then(() => this.#runTasksEarly());
    }
    this.settleSoon();
  }

  /** Makes sure that a turn ends after this call. */
  settleSoon(): void {
    if (this.isInTurn || this.#isScheduled) return;
    this.#isScheduled = true;
    this.#host.schedule(() => {
      this.#isScheduled = false;
      this.settle();
    });
  }

  /** Does now what waits for the end of a turn, unless one is under way. */
  settle(): void {
    if (this.isInTurn) return;
    this.isInTurn = true;
    this.end();
  }

  get hasTasks(): boolean {
    return this.#taskCount > 0;
  }

  #runTasks(): void {
    while (this.#taskCount > 0) {
      this.#taskCount--;
      this.#tasks?.shift()?.();
    }
  }

  #runTasksEarly(): void {
    try {
      this.begin();
    } finally {
      this.isInTurn = false;
      this.settleSoon();
    }
  }
}
