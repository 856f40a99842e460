import { concat } from '../buffer/bytes.js';
import { HexDigits, HexError, type HexForm, refuseIfShortened } from './hex-digits.js';
import { CodeArrays, NodeBuffers, startsArray } from './hex-lists.js';
import { LogLabels } from './hex-log.js';
import { continuesRows, HexRows, labelledRowIn, mayStartRows, startsRows } from './hex-rows.js';

/** Plain digits are read as they come once a line is this long, and no row of a dump is. */
const LONGEST_ROW = 4096;
const LONGEST_LINE = 64 * 2 ** 20;
/** How many lines of a log may come before its first dump. */
const MOST_LINES_BEFORE = 1000;
const LARGEST_BATCH = 64 * 1024;

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** Finds which form a text has, and reads it line by line. */
class HexText {
  line = 1;
  #form: HexForm | undefined;
  #unfinished = '';
  /** Why the first line is not plain digits. It is the error, unless a dump follows. */
  #objection: { error: HexError; line: number } | undefined;
  /** A first line whose form only the next can tell. */
  #doubtful: string | undefined;
  readonly #labels = new LogLabels();

  *read(text: string): Generator<Uint8Array> {
    for (const piece of text.match(/[^\n]*\n|[^\n]+/g) ?? []) {
      this.#unfinished += piece;
      const isWhole = piece.endsWith('\n');
      if (isWhole || this.#takesPiece()) yield* this.#readLine();
      else if (this.#unfinished.length > LONGEST_LINE) throw new HexError(`over ${LONGEST_LINE} characters`);
      if (isWhole) this.line++;
    }
  }

  *end(): Generator<Uint8Array> {
    if (this.#unfinished === '' && !(this.#form instanceof HexDigits)) this.line = Math.max(1, this.line - 1);
    else {
      this.#unfinished += '\n';
      yield* this.#readLine();
    }
    if (this.#doubtful) yield* new HexDigits().read(this.#doubtful);
    this.#form?.end();
    this.#labels.end();
    if (!this.#form) this.#object();
  }

  #takesPiece(): boolean {
    if (this.#unfinished.length < LONGEST_ROW) return false;
    if (
      !this.#form &&
      !this.#objection &&
      !this.#doubtful &&
      /^[\s,:\\x0-9a-f]*$/i.test(this.#unfinished.slice(0, LONGEST_ROW))
    )
      this.#form = new HexDigits();
    return this.#form instanceof HexDigits;
  }

  *#readLine(): Generator<Uint8Array> {
    const line = this.#unfinished;
    this.#unfinished = '';
    const first = this.#doubtful;
    this.#doubtful = undefined;
    if (first) {
      this.#form = continuesRows(first, line) ? new HexRows(false) : new HexDigits();
      yield* this.#form.read(first);
    }
    if (this.#form instanceof HexDigits) yield* this.#form.read(line);
    else if (!this.#form && !this.#objection && mayStartRows(line) && !startsRows(line))
      this.#doubtful = line;
    else yield* this.#readAmongText(line);
  }

  *#readAmongText(whole: string): Generator<Uint8Array> {
    const isShort = whole.length <= LONGEST_ROW;
    const rowAt = isShort ? labelledRowIn(whole) : -1;
    const line = whole.slice(Math.max(0, rowAt));
    const isRow = isShort && startsRows(line);
    if (rowAt >= 0) this.#form ??= new HexRows(true);
    this.#form ??= this.#formOf(line);
    const form = this.#form;
    if (form instanceof HexRows && !isShort && !this.#objection)
      throw new HexError('too much for a row of a dump');
    const shown = isRow
      ? HexRows
      : line.includes('<Buffer')
        ? NodeBuffers
        : /Uint8Array\(\d+\) \[/.test(line) && CodeArrays;
    if (form && shown && !(form instanceof shown))
      throw new HexError('a dump of another form than one before it; give those of one form');
    if (rowAt >= 0 || !isRow)
      this.#labels.read(whole.slice(0, rowAt >= 0 ? rowAt : LONGEST_ROW).split('<Buffer')[0]);
    if (rowAt >= 0 && form instanceof HexRows) form.restart();
    for (const bytes of form?.read(line) ?? []) {
      this.#labels.count(bytes.length);
      yield bytes;
    }
  }

  #formOf(line: string): HexForm | undefined {
    const start = line.slice(0, LONGEST_ROW);
    if (line.includes('<Buffer')) return new NodeBuffers();
    if (start.trim() === '') return undefined;
    if (startsRows(start)) return new HexRows(this.#objection !== undefined);
    if (startsArray(start)) return new CodeArrays();
    if (this.line > MOST_LINES_BEFORE) this.#object();
    if (this.#objection) return undefined;
    try {
      refuseIfShortened(start);
      new HexDigits().read(line);
      return new HexDigits();
    } catch (error) {
      this.#objection = { error: error as HexError, line: this.line };
      return undefined;
    }
  }

  #object(): void {
    if (!this.#objection) return;
    this.line = this.#objection.line;
    throw this.#objection.error;
  }
}

/**
 * The bytes that a stream of hex text stands for: digits alone, a dump with offsets, or what a program printed.
 * The text may be UTF-8 or UTF-16, with or without a BOM.
 */
export async function* fromHex(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const text = new HexText();
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  function* inBatches(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
    let batch: Uint8Array[] = [];
    let length = 0;
    try {
      for (const piece of pieces) {
        batch.push(piece);
        length += piece.length;
        if (length < LARGEST_BATCH) continue;
        yield concat(batch);
        [batch, length] = [[], 0];
      }
    } catch (error) {
      if (length > 0) yield concat(batch);
      throw error instanceof HexError ? new HexError(`--hex: line ${text.line} has ${error.message}`) : error;
    }
    if (length > 0) yield concat(batch);
  }
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    // Editors can leave a CR alone at the end of each line.
    yield* inBatches(text.read(decoder.decode(chunk, { stream: true }).replace(/\r(?=[^\n])/g, '\n')));
  }
  yield* inBatches(text.read(decoder?.decode() ?? ''));
  yield* inBatches(text.end());
}
