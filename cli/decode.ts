import { existsSync } from 'node:fs';
import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import { HexError } from '../capture/hex-digits.js';
import { fromHex } from '../capture/hex-text.js';
import { sidesOf } from '../capture/pairs.js';
import { EmbeddedChannel } from '../channel/embedded-channel.js';
import { type CodecError, isCodecError } from '../pipeline/codec-error.js';
import type { CodecOptions, Rules } from '../protocols/protocol.js';
import { isProtocolName, makePipeline, PROTOCOLS } from '../protocols/table.js';
import { quote } from '../support/escape.js';
import { flag } from '../support/options.js';
import { stringify } from '../testing/json.js';
import { toRecord } from '../testing/records.js';
import {
  asUsage,
  checkCaptureFlags,
  checkPairFlags,
  checkProtocolFlags,
  DECODER_FLAGS,
  flagOf,
  parseArguments,
  UsageError,
} from './arguments.js';
import { CAPTURE_FLAGS, type CaptureFlags } from './capture-decoding.js';
import { type LoadedCodec, loadCodec } from './codec-file.js';
import { type CaptureFile, decodeCapture, inOrderOfTime } from './decode-capture.js';
import { changedEncoding, otherProtocol } from './diagnosis.js';
import { errorReport, InputWindow } from './error-report.js';
import { Input, identify, peek, showsByteOrderMark } from './input.js';
import { messageLines, print, styleFor } from './terminal.js';
import { TRANSCRIPT_FLAGS } from './transcript.js';

const DEFAULT_MAX_SHOWN = 64 * 1024;
const FLAGS: Rules = {
  ...DECODER_FLAGS,
  ...TRANSCRIPT_FLAGS,
  ...CAPTURE_FLAGS,
  json: flag(false),
  hex: flag(false),
};

interface Printer {
  format(message: unknown): string;
  /** What is still owed when the output ends. */
  close(): string;
}

/** All the bytes after a protocol switch make one record, which is written as they come. */
function jsonPrinter(protocol: string): Printer {
  let isInTunnel = false;
  return {
    format(message) {
      if (protocol !== 'http-response' || !isBytes(message)) return `${stringify(toRecord(message))}\n`;
      const opening = isInTunnel ? '' : '{"type":"bytes","data":"';
      isInTunnel = true;
      return opening + stringify(readLatin1(message)).slice(1, -1);
    },
    close: () => (isInTunnel ? '"}\n' : ''),
  };
}

function textPrinter(maxShown: number): Printer {
  const style = styleFor(process.stdout, maxShown, false);
  return { format: (message) => `${messageLines(message, style).join('\n')}\n`, close: () => '' };
}

async function decodeStream(
  chunks: AsyncIterable<Uint8Array>,
  channel: EmbeddedChannel,
  protocol: string,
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
function warnOfMisreading(start: Uint8Array, protocol: string): void {
  const doubt =
    protocol === 'resp-command'
      ? otherProtocol(start, protocol)
      : protocol === 'line'
        ? changedEncoding(start, true)
        : undefined;
  if (doubt) console.error('%s', `framewright: warning: ${doubt}`);
}

function noProtocol(name: string | undefined): UsageError {
  const problem = name === undefined ? 'decode needs a protocol' : `There is no protocol ${quote(name)}`;
  const scope = name === undefined || sidesOf(name) ? ' for input that is not a packet capture' : '';
  return new UsageError(`${problem}${scope}; choose one of ${Object.keys(PROTOCOLS).join(', ')}`);
}

async function decodeBytes(
  chunks: AsyncIterable<Uint8Array>,
  name: string | undefined,
  options: CodecOptions,
  { json, maxShown, codec, ...others }: CaptureFlags,
): Promise<boolean> {
  const isSide = name === 'client' || name === 'server';
  if (codec && !isSide)
    throw new UsageError(
      'The input is not a packet capture, so say who sent it: decode client or decode server',
    );
  if (!isSide && !isProtocolName(name)) throw noProtocol(name);
  const [stray] = Object.entries(others).filter(([, value]) => value !== undefined);
  if (stray) throw new UsageError(`${flagOf(stray[0])} is for packet captures, and the input is not one`);
  if (!isSide) checkProtocolFlags(name, options, PROTOCOLS[name].options);
  const channel = new EmbeddedChannel(
    isSide && codec ? codec[name]() : asUsage(() => makePipeline(name, options)),
  );
  const printer = json ? jsonPrinter(name) : textPrinter(maxShown ?? DEFAULT_MAX_SHOWN);
  try {
    return await decodeStream(chunks, channel, name, printer);
  } finally {
    await print(printer.close());
  }
}

/** The first word is a protocol if there is one of that name, or if it can be no file. */
function splitOperands(
  operands: string[],
  codec: LoadedCodec | undefined,
): [name: string | undefined, files: string[]] {
  const [first = '-'] = operands;
  if (codec && sidesOf(first) && !existsSync(first))
    throw new UsageError(`--codec takes the place of a protocol, but ${quote(first)} was given too`);
  const isName = codec
    ? first === 'client' || first === 'server'
    : sidesOf(first) || !(first === '-' || /[./\\]/.test(first) || existsSync(first));
  const files = operands.slice(isName ? 1 : 0);
  return [isName ? first : undefined, files.length > 0 ? files : ['-']];
}

/** Runs `framewright decode`, and returns its exit code. */
export async function decode(words: readonly string[]): Promise<number> {
  const { operands, values } = parseArguments(words, FLAGS);
  const { hex, json, partial, port, connection, codec: codecFile, ...others } = values;
  const { record, maxRecorded, maxShown, showSecrets, ...options } = others;
  const codec = codecFile === undefined ? undefined : await loadCodec(codecFile as string);
  const shown = { json, partial, maxShown, showSecrets };
  const flags = { ...shown, port, connection, record, maxRecorded, codec: codec?.module } as CaptureFlags;
  const [name, files] = splitOperands(operands, codec);
  const sides = codec?.sides ?? (name === undefined ? undefined : sidesOf(name));
  const title = codec ? 'a codec module' : (name as string);
  const wouldWaitInVain = !codec && !isProtocolName(name) && files[0] === '-' && process.stdin.isTTY;
  if ((name !== undefined && !sides) || wouldWaitInVain) throw noProtocol(name);
  if (hex && files.length > 1)
    throw new UsageError(`--hex takes one file, but was also given ${quote(files[1])}`);
  // What is wrong for any input is said before the input is waited for.
  if (sides) checkPairFlags(title, options, sides, true);
  const inputs = files.map((file) => new Input(file));
  const asCapture = (captures: CaptureFile[]): Promise<number> => {
    if (sides) checkPairFlags(title, options, sides);
    else checkCaptureFlags(options);
    return decodeCapture(captures, sides, options, flags);
  };
  if (inputs.length > 1) return asCapture(await inOrderOfTime(inputs));
  try {
    const [input] = inputs;
    const { isCapture, chunks } = await identify(
      hex ? fromHex((await peek(input.chunks(), showsByteOrderMark)).chunks) : input.chunks(),
    );
    if (isCapture) return await asCapture([{ input, chunks }]);
    return (await decodeBytes(chunks, name, options, flags)) ? 0 : 1;
  } catch (error) {
    if (!(error instanceof HexError)) throw error;
    console.error('%s', `framewright: ${error.message}`);
    return 1;
  }
}
