import { fstatSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { escapeText } from '../support/escape.js';
import { UsageError } from './arguments.js';
import { reasonOf } from './terminal.js';

/** A fixture file that is added to in whole lines only. */
export class RecordingFile {
  hasFailed = false;
  readonly #path: string;
  readonly #file: number;
  /** The file's last line may have no end. */
  #separator: string;

  constructor(path: string) {
    this.#path = path;
    try {
      // Traffic holds passwords, so only its owner may read a new file.
      this.#file = openSync(path, 'a', 0o600);
      this.#separator = fstatSync(this.#file).size > 0 ? '\n' : '';
    } catch (error) {
      throw new UsageError(`Cannot write ${escapeText(path)}: ${reasonOf(error)}`);
    }
  }

  /** Returns whether the line was written. One that `make` fails for, or that does not fit, leaves nothing behind. */
  add(make: () => string): boolean {
    const status = fstatSync(this.#file);
    try {
      const bytes = Buffer.from(`${this.#separator}${make()}\n`);
      for (let at = 0; at < bytes.length; ) at += writeSync(this.#file, bytes, at);
      this.#separator = '';
      return true;
    } catch (error) {
      if (status.isFile()) ftruncateSync(this.#file, status.size);
      if (!this.hasFailed)
        console.error('%s', escapeText(`framewright: cannot record in ${this.#path}: ${reasonOf(error)}`));
      this.hasFailed = true;
      return false;
    }
  }
}
