import { appendFileSync, fstatSync, openSync } from 'node:fs';
import type { Conversation } from '../capture/conversation.js';
import type { Style } from '../handlers/logging/format.js';
import { Redactor } from '../handlers/logging/redactor.js';
import { isCodecError } from '../pipeline/codec-error.js';
import type { Rules, Side } from '../protocols/protocol.js';
import { escapeText } from '../support/escape.js';
import { flag, integer, optional } from '../support/options.js';
import { recordFixture } from '../testing/check-fixture.js';
import { formatFixture } from '../testing/fixture-format.js';
import { UsageError } from './arguments.js';
import { inFlagTerms } from './error-report.js';
import { outline } from './outline.js';
import { reasonOf, styleFor } from './terminal.js';

// What `tap` and the decoding of captures share: how conversations are printed and recorded.

const DEFAULT_MAX_RECORDED = 4 * 2 ** 20;
const QUOTATION = /"(?:[^"\\]|\\.)*"(?:\.\.\.)?/g;
const LINE_ENDS = /^"(?:\\[rn])*"$/;

export const TRANSCRIPT_FLAGS: Rules = {
  record: optional('a file name', (value) => value !== '', 'text'),
  maxRecorded: integer(DEFAULT_MAX_RECORDED, 1),
  maxShown: integer(0),
  showSecrets: flag(false),
};

export interface TranscriptFlags {
  readonly record?: string;
  readonly maxRecorded?: number;
  readonly maxShown?: number;
  readonly showSecrets?: boolean;
}

export class Transcript {
  /** How much of each direction conversations are to keep. */
  readonly maxRecorded: number;
  readonly #style: Style;
  readonly #isCut: boolean;
  readonly #secrets = new Redactor();
  readonly #file: number | undefined;
  /** It keeps the names of this run's fixtures apart from those that the file has. */
  readonly #run = new Date().toISOString().replace(/\D/g, '');

  constructor({ record, maxRecorded = DEFAULT_MAX_RECORDED, maxShown, showSecrets }: TranscriptFlags) {
    this.maxRecorded = record === undefined ? 0 : maxRecorded;
    this.#style = styleFor(process.stdout, maxShown ?? 0, !showSecrets);
    this.#isCut = maxShown === undefined;
    this.#file = record === undefined ? undefined : openRecording(record);
  }

  /** Messages are whole here, so that no secret depends on an earlier one. */
  message(connection: number, side: Side, message: unknown): string {
    const style = this.#style;
    const shown = style.hidesSecrets ? this.#secrets.hide(message, style.rulesFor(message)) : message;
    return this.#lines(connection, side, outline(shown, style, this.#isCut));
  }

  note(connection: number, text: string): string {
    return this.#lines(connection, undefined, [escapeText(text)]);
  }

  error(connection: number, side: Side, error: Error, outcome: string, style: Style = this.#style): string {
    const text = isCodecError(error)
      ? `${error.kind} input${error.offset === undefined ? '' : ` at offset ${error.offset}`}: ${inFlagTerms(error)}`
      : escapeText(error.message);
    // Nobody can tell which part of broken input is a password.
    const shown = this.#style.hidesSecrets
      ? text.replace(QUOTATION, (quoted) =>
          LINE_ENDS.test(quoted) ? quoted : '[hidden; see --show-secrets]',
        )
      : text;
    return this.#lines(connection, side, [`${style.paint('error', shown)} (${outcome})`], style);
  }

  /** Returns how many fixtures it has saved. */
  save(conversation: Conversation, command: string, connection: number, source: string): number {
    if (this.#file === undefined) return 0;
    const fixtures = conversation
      .toRecordings(`${command}-${this.#run}-${connection}`, source)
      .map((each) => recordFixture(each));
    for (const fixture of fixtures) appendFileSync(this.#file, `${formatFixture(fixture)}\n`);
    return fixtures.length;
  }

  #lines(connection: number, side: Side | undefined, lines: string[], style = this.#style): string {
    const prefix = style.paint(
      'name',
      `${connection} ${side === undefined ? '-' : side === 'client' ? '>' : '<'}`,
    );
    let text = '';
    for (const line of lines) text += line === '' ? `${prefix}\n` : `${prefix} ${line.trimEnd()}\n`;
    return text;
  }
}

function openRecording(path: string): number {
  try {
    // Traffic holds passwords, so only its owner may read a new file.
    const file = openSync(path, 'a', 0o600);
    if (fstatSync(file).size > 0) appendFileSync(file, '\n');
    return file;
  } catch (error) {
    throw new UsageError(`Cannot write ${escapeText(path)}: ${reasonOf(error)}`);
  }
}
