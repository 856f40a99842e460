import { amend } from '../pipeline/codec-error.js';
import { count } from '../support/escape.js';

const QUIET_TIME = 10_000;

/** Errors of one cause that may come by the thousand. The first is reported, and then a sum every ten seconds. */
export class Flood {
  readonly #report: (error: Error) => void;
  #timer: NodeJS.Timeout | undefined;
  #last: Error | undefined;
  #unreported = 0;

  constructor(report: (error: Error) => void) {
    this.#report = report;
  }

  /** Returns whether to report this one now. */
  admit(error: Error): boolean {
    if (this.#timer) {
      if (error !== this.#last) this.#unreported++;
      this.#last = error;
      return false;
    }
    this.#timer = setTimeout(() => this.flush(), QUIET_TIME).unref();
    return true;
  }

  flush(): void {
    const [last, connections] = [this.#last, this.#unreported];
    clearTimeout(this.#timer);
    this.#timer = this.#last = undefined;
    this.#unreported = 0;
    if (!last) return;
    const sum = new Error(`${count(connections, 'more connection')} since the last report: ${last.message}`, {
      cause: last,
    });
    this.#report(amend(sum, { code: (last as { code?: string }).code, connections }));
  }
}
