import { CR, LF } from '../../buffer/ascii.js';
import { ByteQueue } from '../../buffer/byte-queue.js';
import { copyOf, indexOfByte } from '../../buffer/bytes.js';
import { readLatin1 } from '../../buffer/text.js';
import { splitInline } from './inline-command.js';
import { ARRAY, BULK } from './type-bytes.js';

/** Thrown inside a command that needs this many bytes at least. */
class Cut {
  readonly length: number;

  constructor(length: number) {
    this.length = length;
  }
}

/** Finds the commands in bytes that are written as they are, in any pieces. */
export class RawCommands {
  readonly #unfinished = new ByteQueue();
  #wanted = 0;

  get isMidCommand(): boolean {
    return this.#unfinished.length > 0;
  }

  /** The words of each command that the bytes complete, or undefined if they are no commands. */
  add(written: Uint8Array): Uint8Array[][] | undefined {
    const unfinished = this.#unfinished;
    unfinished.append(written);
    if (unfinished.length < this.#wanted) return [];
    const bytes = unfinished.join();
    const commands: Uint8Array[][] = [];
    let start = 0;
    this.#wanted = 0;
    try {
      while (start < bytes.length) start = takeCommand(bytes, start, commands);
    } catch (thrown) {
      if (!(thrown instanceof Cut)) return undefined;
      unfinished.append(copyOf(bytes.subarray(start)));
      this.#wanted = thrown.length - start;
    }
    return commands;
  }
}

/** Returns where the next starts. */
function takeCommand(bytes: Uint8Array, start: number, commands: Uint8Array[][]): number {
  let at = start;
  const takeLine = (): Uint8Array => {
    const lineFeed = indexOfByte(bytes, LF, at);
    if (lineFeed < 0) throw new Cut(bytes.length + 1);
    const line = bytes.subarray(at, lineFeed > at && bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed);
    at = lineFeed + 1;
    return line;
  };
  const takeCount = (type: number, bytesEach: number): number => {
    const line = takeLine();
    const digits = readLatin1(line, 1);
    if (line[0] !== type || !/^\d+$/.test(digits)) throw new RangeError('Not a command');
    const leastEnd = at + Number(digits) * bytesEach + (type === BULK ? 2 : 0);
    if (leastEnd > bytes.length) throw new Cut(leastEnd);
    return Number(digits);
  };
  const takeBulk = (): Uint8Array => {
    const length = takeCount(BULK, 1);
    at += length + 2;
    return bytes.subarray(at - length - 2, at - 2);
  };
  const isArray = bytes[at] === ARRAY;
  commands.push(
    isArray
      ? Array.from({ length: takeCount(ARRAY, '$0\r\n\r\n'.length) }, takeBulk)
      : splitInline(takeLine(), 0),
  );
  return at;
}
