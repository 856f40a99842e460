/** In milliseconds. Nothing is shown for a file that takes less than this. */
const INTERVAL = 500;

/** A line on a terminal that says how much of a file has been read. */
export class Progress {
  readonly #size: number | undefined;
  #due = performance.now() + INTERVAL;
  #isShown = false;

  constructor(size: number | undefined) {
    this.#size = process.stderr.isTTY && process.env.TERM !== 'dumb' ? size : undefined;
  }

  show(bytesRead: number): void {
    if (!this.#size || performance.now() < this.#due) return;
    this.#due = performance.now() + INTERVAL;
    this.#isShown = true;
    const percent = Math.min(100, Math.floor((100 * bytesRead) / this.#size));
    process.stderr.write(`\rframewright: ${percent}% of ${Math.ceil(this.#size / 1e6)} MB\x1b[K`);
  }

  clear(): void {
    if (this.#isShown) process.stderr.write('\r\x1b[K');
    this.#isShown = false;
  }
}
