/** How many milliseconds one channel may keep the event loop. */
const SLICE = 5;

interface Scheduler {
  yield?(): Promise<void>;
}

interface NodeGlobals {
  process?: { getBuiltinModule?(name: string): { scheduler?: Scheduler } | undefined };
  setImmediate?(task: () => void): void;
}

// Fake timers replace `setImmediate` with one that never calls back, but leave Node's scheduler alone.
let scheduler = (globalThis as NodeGlobals).process?.getBuiltinModule?.('timers/promises')?.scheduler;
const immediate = (globalThis as NodeGlobals).setImmediate;

/** Before Node 20.16, only an import can get the scheduler. */
export function useScheduler(imported: Scheduler | undefined): void {
  scheduler = imported;
}

/** Runs the task once timers and other connections have had their turn. */
export function afterEventLoop(task: () => void): void {
  if (scheduler?.yield) void scheduler.yield().then(task);
  else if (immediate) immediate(task);
  else if (typeof MessageChannel === 'undefined') setTimeout(task);
  else {
    // A browser delays timeouts, by up to a minute in a hidden page.
    const { port1, port2 } = new MessageChannel();
    port1.addEventListener('message', () => [port1.close(), task()]);
    port1.start();
    port2.postMessage(0);
  }
}

let round = 0;
let isCounting = false;

function countRound(): void {
  round++;
  isCounting = false;
}

/** Tells when a channel has been running for too long without the event loop going round. */
export class Pacer {
  #round = -1;
  #start = 0;

  get isOverdue(): boolean {
    if (this.#round === round) return performance.now() - this.#start > SLICE;
    this.#round = round;
    this.#start = performance.now();
    if (!isCounting) afterEventLoop(countRound);
    isCounting = true;
    return false;
  }
}
