import { setFlagsFromString } from 'node:v8';
import { CaptureReader } from '../capture/capture-reader.js';
import { type Audience, CapturedConversation, type Outcome } from '../capture/captured-conversation.js';
import type { TcpConnection } from '../capture/connections.js';
import type { Sides } from '../capture/conversation.js';
import { portOf } from '../capture/layers.js';
import { formatTime } from '../capture/time.js';
import { CodecError, isCodecError } from '../pipeline/codec-error.js';
import type { CodecOptions, Rules, Side } from '../protocols/protocol.js';
import { count, escapeText } from '../support/escape.js';
import { integer } from '../support/options.js';
import { Recency } from '../support/recency.js';
import { stringify } from '../testing/json.js';
import { toRecord } from '../testing/records.js';
import { UsageError } from './arguments.js';
import type { Input } from './input.js';
import { Progress } from './progress.js';
import { print, styleFor } from './terminal.js';
import { Transcript, type TranscriptFlags } from './transcript.js';

export const CAPTURE_FLAGS: Rules = { port: integer(0, 0, 65_535), connection: integer(1, 1) };

export interface CaptureFlags extends TranscriptFlags {
  readonly port?: number;
  readonly connection?: number;
  readonly json?: boolean;
}

/** For messages that have not ended, and recordings. The latest conversation may pass it alone. */
const MOST_HELD = 128 * 2 ** 20;
const MOST_UNPRINTED = 2 ** 20;

class Decoding implements Audience {
  readonly sides: Sides | undefined;
  readonly options: CodecOptions;
  readonly reader: CaptureReader = new CaptureReader((connection) => this.#select(connection));
  errors = 0;
  readonly #flags: CaptureFlags;
  readonly #transcript: Transcript;
  readonly #errorStyle = styleFor(process.stderr, 0, false);
  readonly #outcomes: Record<Outcome, number> = { decoded: 0, tls: 0, unknown: 0, empty: 0 };
  readonly #holding = new Recency<CapturedConversation>();
  #heldBytes = 0;
  #selected = 0;
  #messages = 0;
  #missingBytes = 0;
  #fixtures = 0;
  /** For standard output and standard error in turn, so that they keep their order. */
  #output = [''];
  #unprinted = 0;

  constructor(sides: Sides | undefined, options: CodecOptions, flags: CaptureFlags) {
    this.sides = sides;
    this.options = options;
    this.#flags = flags;
    this.#transcript = new Transcript(flags);
  }

  get port(): number | undefined {
    return this.#flags.port;
  }

  get maxRecorded(): number {
    return this.#transcript.maxRecorded;
  }

  get time(): number {
    return this.reader.connections.time;
  }

  get mustFlush(): boolean {
    return this.#unprinted > MOST_UNPRINTED;
  }

  get hasMatched(): boolean {
    return this.#selected > 0 || (this.#flags.port === undefined && this.#flags.connection === undefined);
  }

  message(connection: number, side: Side, message: unknown, time: number): void {
    this.#messages++;
    this.#print(
      this.#flags.json
        ? `{"connection":${connection},"from":"${side}","time":"${formatTime(time)}","record":${stringify(toRecord(message))}}\n`
        : this.#transcript.message(connection, side, message),
    );
  }

  error(connection: number, side: Side, error: Error): void {
    const outcome =
      isCodecError(error) && error.recoverable ? 'decoding goes on' : 'nothing more of this side is decoded';
    this.errors++;
    this.#output.push(this.#transcript.error(connection, side, error, outcome, this.#errorStyle), '');
  }

  note(connection: number, text: string): void {
    if (!this.#flags.json) this.#print(this.#transcript.note(connection, text));
  }

  missing(bytes: number): void {
    this.#missingBytes += bytes;
  }

  touch(latest: CapturedConversation): void {
    this.#charge(latest, latest.heldBytes);
    while (this.#heldBytes > MOST_HELD && this.#holding.oldest !== latest)
      this.#drop(this.#holding.oldest as CapturedConversation);
  }

  close(closed: CapturedConversation, outcome: Outcome): void {
    this.#outcomes[outcome]++;
    this.#save(closed);
    this.#charge(closed, 0);
  }

  async flush(progress: Progress): Promise<void> {
    this.#unprinted = 0;
    for (const [index, text] of this.#output.splice(0, Infinity, '').entries()) {
      if (text !== '' && (index % 2 === 1 || process.stdout.isTTY)) progress.clear();
      if (index % 2 === 0) await print(text);
      else process.stderr.write(text);
    }
  }

  summary(): string {
    const { decoded, tls, unknown, empty } = this.#outcomes;
    const { packets, skipped, connections } = this.reader;
    const details = (...parts: [number, string][]): string => {
      const said = parts.filter(([amount]) => amount > 0).map(([amount, text]) => `${amount} ${text}`);
      return said.length > 0 ? ` (${said.join(', ')})` : '';
    };
    return (
      [
        count(packets, 'packet') + details([skipped['not-tcp'], 'not TCP']),
        count(connections.count, 'connection') +
          details(
            [decoded, 'decoded'],
            [tls, 'TLS'],
            [unknown, 'unknown'],
            [empty, 'empty'],
            [connections.count - this.#selected, 'not selected'],
          ),
        count(this.#messages, 'message'),
        ...(this.#missingBytes > 0 ? [`${count(this.#missingBytes, 'byte')} missing`] : []),
        count(this.errors, 'error'),
        ...(this.#flags.record ? [`${count(this.#fixtures, 'fixture')} recorded`] : []),
      ].join(', ') +
      (unknown > 0 && decoded === 0
        ? '\nTo decode an unknown stream, name its protocol: framewright decode <protocol> <file>'
        : '')
    );
  }

  #select(connection: TcpConnection): CapturedConversation | undefined {
    const { port, connection: number = connection.number } = this.#flags;
    if (
      number !== connection.number ||
      (port !== undefined && !connection.endpoints.map(portOf).includes(port))
    )
      return undefined;
    this.#selected++;
    return new CapturedConversation(connection, this);
  }

  #print(text: string): void {
    // One string could not hold all that a packet inflates to.
    if (this.mustFlush) this.#output.push('', text);
    else this.#output[this.#output.length - 1] += text;
    this.#unprinted += text.length;
  }

  #charge(holder: CapturedConversation, bytes: number): void {
    this.#heldBytes += bytes - holder.chargedBytes;
    if (bytes > 0) this.#holding.touch(holder);
    else if (holder.chargedBytes > 0) this.#holding.delete(holder);
    holder.chargedBytes = bytes;
  }

  #drop(idlest: CapturedConversation): void {
    const message = `Unfinished messages hold over ${MOST_HELD} bytes, and this one has waited longest; select with --port or --connection`;
    this.#save(idlest);
    idlest.giveUp(new CodecError({ kind: 'too-long', code: 'capture.memory-limit', message }));
    this.#charge(idlest, 0);
  }

  #save({ conversation, number }: CapturedConversation): void {
    if (conversation)
      this.#fixtures += this.#transcript.save(conversation, 'capture', number, 'in a packet capture');
  }
}

/** Decodes the conversations of a capture, and returns whether all was well. */
export async function decodeCapture(
  input: Input,
  chunks: AsyncIterable<Uint8Array>,
  sides: Sides | undefined,
  options: CodecOptions,
  flags: CaptureFlags,
): Promise<boolean> {
  if (flags.record !== undefined && input.isAt(flags.record))
    throw new UsageError('--record names the capture itself');
  // V8 would let the heap grow to four times what is alive, which for a large capture is most of a gigabyte.
  setFlagsFromString('--heap-growing-percent=25');
  const decoding = new Decoding(sides, options, flags);
  const { reader } = decoding;
  const { size } = input;
  const progress = new Progress(size);
  const exhaust = async (source: { step(): boolean }): Promise<void> => {
    while (source.step()) if (decoding.mustFlush) await decoding.flush(progress);
  };
  let isInterrupted = false;
  try {
    // At Ctrl-C, a tcpdump before this in a pipe ends too, and the summary and the fixtures are still due.
    if (size === undefined)
      process.once('SIGINT', () => {
        isInterrupted = true;
        process.stdin.destroy();
      });
    for await (const chunk of chunks) {
      reader.feed(chunk);
      await exhaust(reader);
      // A capture that is still being taken cannot be looked ahead in.
      if (size === undefined) await exhaust(reader.connections);
      await decoding.flush(progress);
      if (reader.failure) break;
      progress.show(input.bytesRead);
    }
  } catch (error) {
    if (!isInterrupted) reader.failure ??= error as Error;
  }
  await exhaust(reader.connections);
  const problems = reader.end();
  await decoding.flush(progress);
  progress.clear();
  decoding.errors += problems.length;
  for (const problem of problems) {
    const place =
      isCodecError(problem) && problem.offset !== undefined
        ? `${problem.kind} capture at offset ${problem.offset}: `
        : '';
    console.error('%s', `framewright: ${place}${escapeText(problem.message)}`);
  }
  if (!decoding.hasMatched) console.error('framewright: no connection matches the selection');
  console.error('%s', `framewright: ${decoding.summary()}`);
  return decoding.errors === 0;
}
