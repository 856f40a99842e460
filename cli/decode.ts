import { createReadStream } from 'node:fs';
import { concat, isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import { EmbeddedChannel } from '../channel/embedded-channel.js';
import type { Rules } from '../codecs/protocol.js';
import { type CodecError, isCodecError } from '../pipeline/codec-error.js';
import { escapeText, quote } from '../support/escape.js';
import { flag, integer } from '../support/options.js';
import { stringify, stringifyText } from '../testing/json.js';
import { isProtocolName, makePipeline, PROTOCOLS, type ProtocolName } from '../testing/protocols.js';
import { toRecord } from '../testing/records.js';
import { asUsage, checkProtocolFlags, parseArguments, UsageError } from './arguments.js';
import { changedEncoding, otherProtocol } from './diagnosis.js';
import { errorReport, InputWindow } from './error-report.js';
import { fromHex, HexError } from './hex-input.js';
import { messageLines, print, reasonOf, styleFor } from './terminal.js';

export const DECODER_FLAGS: Rules = Object.assign(
  {},
  ...Object.values(PROTOCOLS).map(({ options }) => options),
);
export const DEFAULT_MAX_SHOWN = 64 * 1024;
const FLAGS: Rules = {
  ...DECODER_FLAGS,
  json: flag(false),
  hex: flag(false),
  maxShown: integer(DEFAULT_MAX_SHOWN),
};

interface Printer {
  format(message: unknown): string;
  /** What is still owed when the output ends. */
  close(): string;
}

/** All the bytes after a protocol switch make one record, which is written as they come. */
function jsonPrinter(protocol: ProtocolName): Printer {
  let isInTunnel = false;
  return {
    format(message) {
      if (protocol !== 'http-response' || !isBytes(message)) return `${stringify(toRecord(message))}\n`;
      const opening = isInTunnel ? '' : '{"type":"bytes","data":"';
      isInTunnel = true;
      return opening + stringifyText(readLatin1(message)).slice(1, -1);
    },
    close: () => (isInTunnel ? '"}\n' : ''),
  };
}

function textPrinter(maxShown: number): Printer {
  const style = styleFor(process.stdout, maxShown, false);
  return { format: (message) => `${messageLines(message, style).join('\n')}\n`, close: () => '' };
}

async function* readInput(file: string): AsyncGenerator<Uint8Array> {
  // The first read is held until it is long enough to show a byte order mark, unless it is a line.
  let start: Uint8Array | undefined = new Uint8Array(0);
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      const bytes: Uint8Array = start ? concat([start, chunk]) : chunk;
      start = start && bytes.length < 3 && !bytes.includes(0x0a) ? bytes : undefined;
      if (!start) yield bytes;
    }
  } catch (error) {
    throw new UsageError(
      `Cannot read ${file === '-' ? 'standard input' : escapeText(file)}: ${reasonOf(error)}`,
    );
  }
  if (start?.length) yield start;
}

async function decodeStream(
  chunks: AsyncIterable<Uint8Array>,
  channel: EmbeddedChannel,
  protocol: ProtocolName,
  printer: Printer,
): Promise<boolean> {
  const input = new InputWindow();
  const errorStyle = styleFor(process.stderr, 0, false);
  let lastError = undefined as CodecError | undefined;
  let results: (string | { error: CodecError; unread: number })[] = [];
  channel.pipeline.addLast({
    onRead: (message) => results.push(printer.format(message)),
    onError(error) {
      if (!isCodecError(error)) throw error;
      results.push({ error, unread: channel.pipeline.describe()[0].heldBytes });
    },
  });
  const report = async (): Promise<void> => {
    let text = '';
    for (const result of results) {
      if (typeof result === 'string') text += result;
      else {
        await print(text);
        text = '';
        console.error('%s', errorReport(result.error, result.unread, protocol, input, errorStyle));
        lastError = result.error;
      }
    }
    results = [];
    await print(text);
  };
  for await (const chunk of chunks) {
    const isFirst = input.length === 0;
    input.add(chunk);
    // Inline commands would take a byte order mark for a word, so it is looked for before decoding.
    const encoding =
      isFirst && /^(?:http|resp|stomp)/.test(protocol) ? changedEncoding(input.start, true) : undefined;
    if (encoding) {
      console.error('%s', `framewright: malformed input at offset 0\n${encoding}`);
      return false;
    }
    channel.writeInbound(chunk);
    await report();
    if (lastError && !lastError.recoverable) return false;
  }
  channel.finish();
  await report();
  if (!lastError) warnOfMisreading(input.start, protocol);
  return !lastError;
}

/** Almost anything is a valid line or inline command, so there success is no proof. */
function warnOfMisreading(start: Uint8Array, protocol: ProtocolName): void {
  const doubt =
    protocol === 'resp-command'
      ? otherProtocol(start, protocol)
      : protocol === 'line'
        ? changedEncoding(start, true)
        : undefined;
  if (doubt) console.error('%s', `framewright: warning: ${doubt}`);
}

/** Runs `framewright decode`, and returns its exit code. */
export async function decode(words: readonly string[]): Promise<number> {
  const { operands, values } = parseArguments(words, FLAGS);
  const { json, hex, maxShown = DEFAULT_MAX_SHOWN, ...options } = values;
  const [protocol, file = '-', extra] = operands;
  if (!isProtocolName(protocol)) {
    const problem =
      protocol === undefined ? 'decode needs a protocol' : `There is no protocol ${quote(protocol)}`;
    throw new UsageError(`${problem}; choose one of ${Object.keys(PROTOCOLS).join(', ')}`);
  }
  if (extra !== undefined) throw new UsageError(`decode takes one file, but was also given ${quote(extra)}`);
  checkProtocolFlags(protocol, options, PROTOCOLS[protocol].options);
  const channel = new EmbeddedChannel(asUsage(() => makePipeline(protocol, options)));
  const printer = json ? jsonPrinter(protocol) : textPrinter(maxShown as number);
  try {
    return (await decodeStream(hex ? fromHex(readInput(file)) : readInput(file), channel, protocol, printer))
      ? 0
      : 1;
  } catch (error) {
    if (!(error instanceof HexError)) throw error;
    console.error('%s', `framewright: ${error.message}`);
    return 1;
  } finally {
    await print(printer.close());
  }
}
