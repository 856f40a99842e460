/** How many milliseconds one channel may keep the event loop. */
const SLICE = 5;

// Taken now, since a test may replace the global with one that never calls back.
const immediate = (globalThis as { setImmediate?(task: () => void): void }).setImmediate;

/** Runs the task once timers and other connections have had their turn. */
export function afterEventLoop(task: () => void): void {
  if (immediate) immediate(task);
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
