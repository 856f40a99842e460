import type { Conversation } from '../capture/conversation.js';
import type { Flaw } from '../capture/unfinished.js';
import type { Style } from '../handlers/logging/format.js';
import { Redactor } from '../handlers/logging/redactor.js';
import { type CodecError, isCodecError } from '../pipeline/codec-error.js';
import type { CodecModule } from '../protocols/codec-module.js';
import type { Rules, Side } from '../protocols/protocol.js';
import { escapeText } from '../support/escape.js';
import { flag, integer, optional } from '../support/options.js';
import { recordFixture } from '../testing/check-fixture.js';
import { formatFixture } from '../testing/fixture-format.js';
import { inFlagTerms } from './error-report.js';
import { outline } from './outline.js';
import { RecordingFile } from './recording.js';
import { styleFor } from './terminal.js';
import { withUnpackedBody } from './unpacked-body.js';

// What `tap` and the decoding of captures share: how conversations are printed and recorded.

const DEFAULT_MAX_RECORDED = 4 * 2 ** 20;
/** An example of our own follows "such as". */
const QUOTATION = /(?:such as )?"(?:[^"\\]|\\.)*"(?:\.\.\.)?/g;
const NO_SECRET = /^"(?:\\[rn])*"$|^such as /;
const LEAST_PARTIAL = 64 * 1024;
const FLAWS: Readonly<Record<Flaw, string>> = {
  unfinished: 'it has not ended',
  gap: 'bytes are missing, shown as ? inside a body',
  'too-long': 'it is too long',
  malformed: 'its rest is malformed',
};

export const TRANSCRIPT_FLAGS: Rules = {
  record: optional('a file name', (value) => value !== '', 'text'),
  codec: optional('a file name', (value) => value !== '', 'text'),
  maxRecorded: integer(DEFAULT_MAX_RECORDED, 1),
  maxShown: integer(0),
  showSecrets: flag(false),
};

export interface TranscriptFlags {
  readonly record?: string;
  readonly codec?: CodecModule;
  readonly maxRecorded?: number;
  readonly maxShown?: number;
  readonly showSecrets?: boolean;
}

export class Transcript {
  /** How much of each direction conversations are to keep. */
  readonly maxRecorded: number;
  readonly maxPartial: number;
  readonly #codec: CodecModule | undefined;
  readonly #style: Style;
  readonly #isCut: boolean;
  readonly #secrets = new Redactor();
  readonly #file: RecordingFile | undefined;
  /** It keeps the names of this run's fixtures apart from those that the file has. */
  readonly #run = new Date().toISOString().replace(/\D/g, '');

  constructor({ record, codec, maxRecorded = DEFAULT_MAX_RECORDED, maxShown, showSecrets }: TranscriptFlags) {
    this.maxRecorded = record === undefined ? 0 : maxRecorded;
    this.#style = styleFor(process.stdout, maxShown ?? 0, !showSecrets);
    this.#isCut = maxShown === undefined;
    this.#file = record === undefined ? undefined : new RecordingFile(record);
    this.maxPartial = Math.max(LEAST_PARTIAL, maxShown ?? 0);
    this.#codec = codec;
  }

  get hasFailed(): boolean {
    return this.#file?.hasFailed === true;
  }

  /** Messages are whole here, so that no secret depends on an earlier one. */
  message(connection: number, side: Side, given: unknown, flaw?: Flaw): string {
    const [message, unpacked] = withUnpackedBody(given);
    const style = this.#style;
    const shown = style.hidesSecrets ? this.#secrets.hide(message, style.rulesFor(message)) : message;
    const lines = outline(shown, style, this.#isCut);
    if (unpacked) lines.splice(-1, 0, style.paint('note', unpacked));
    if (flaw) lines.unshift(style.paint('note', `(part of a message: ${FLAWS[flaw]})`));
    return this.#lines(connection, side, lines);
  }

  note(connection: number, text: string): string {
    return this.#lines(connection, undefined, [escapeText(text)]);
  }

  error(connection: number, side: Side, error: Error, outcome: string, style: Style = this.#style): string {
    const text = isCodecError(error)
      ? `${error.kind} input${error.offset === undefined ? '' : ` at offset ${error.offset}`}: ${adviceOf(error)}`
      : escapeText(error.message);
    // Nobody can tell which part of broken input is a password.
    const shown = this.#style.hidesSecrets
      ? text.replace(QUOTATION, (quoted) =>
          NO_SECRET.test(quoted) ? quoted : '[hidden; see --show-secrets]',
        )
      : text;
    return this.#lines(connection, side, [`${style.paint('error', shown)} (${outcome})`], style);
  }

  /** Returns how many fixtures it has saved. */
  save(conversation: Conversation, command: string, connection: number, source: string): number {
    const file = this.#file;
    if (!file) return 0;
    return conversation
      .toRecordings(`${command}-${this.#run}-${connection}`, source)
      .filter((each) => file.add(() => formatFixture(recordFixture(each, { codec: this.#codec })))).length;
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

/** A conversation finds each side's role for itself, so that flag is no help. */
function adviceOf(error: CodecError): string {
  return error.option === 'role' ? error.message.replace(/;[^;]*$/, '') : inFlagTerms(error);
}
