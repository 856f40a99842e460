import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { Conversation, type Listening } from '../capture/conversation.js';
import { Holdings } from '../capture/holdings.js';
import { pairNames, sidesOf } from '../capture/pairs.js';
import { connect } from '../node/connect.js';
import { listen } from '../node/listen.js';
import type { Channel } from '../pipeline/channel.js';
import { isCodecError } from '../pipeline/codec-error.js';
import { pipeline } from '../pipeline/pipeline.js';
import type { CodecOptions, Rules, Side } from '../protocols/protocol.js';
import { escapeText, quote } from '../support/escape.js';
import { optional } from '../support/options.js';
import { checkPairFlags, DECODER_FLAGS, parseArguments, UsageError } from './arguments.js';
import { loadCodec } from './codec-file.js';
import { print, whenTold } from './terminal.js';
import { TRANSCRIPT_FLAGS, Transcript, type TranscriptFlags } from './transcript.js';

const ADDRESS = /^(?:(\[[^\]]+\]|[^:]+):)?(\d{1,5})$/;
const OWN_HOST = /^(?:localhost|127\.0\.0\.1|0\.0\.0\.0|::1?)$/;
const address = optional(
  'PORT or HOST:PORT',
  (value) => Number(ADDRESS.exec(String(value))?.[2]) <= 65535,
  'text',
);

/** Unfinished messages may take one such share, which leaves room to print and record one. */
const HEAP_SHARES = 8;

const FLAGS: Rules = {
  ...DECODER_FLAGS,
  listen: address,
  to: address,
  ...TRANSCRIPT_FLAGS,
};

function parseAddress(text: unknown): { host: string; port: number } {
  const [, host = '127.0.0.1', port] = ADDRESS.exec(String(text)) as RegExpExecArray;
  return { host: host.replace(/^\[|\]$/g, ''), port: Number(port) };
}

function listening(transcript: Transcript, connection: number, options: CodecOptions): Listening {
  return {
    options,
    maxRecorded: transcript.maxRecorded,
    maxPartial: transcript.maxPartial,
    showsEvents: true,
    onMessage: (side, message, flaw) =>
      process.stdout.write(transcript.message(connection, side, message, flaw)),
    onError(side, error) {
      const outcome =
        isCodecError(error) && error.recoverable
          ? 'forwarded, and decoding goes on'
          : 'this side is forwarded from here on, but not decoded';
      process.stdout.write(transcript.error(connection, side, error, outcome));
    },
  };
}

/** A connection that is being watched. */
interface Tapped {
  readonly conversation: Conversation;
  readonly heldBytes: number;
  chargedBytes: number;
  feed(side: Side, bytes: Uint8Array): void;
  save(): void;
}

/** Passes bytes on unchanged, whatever they decode to, and then passes on their end. */
async function forward(from: Channel<Uint8Array>, to: Channel, side: Side, tapped: Tapped): Promise<void> {
  for await (const bytes of from) {
    to.write(bytes);
    tapped.feed(side, bytes);
    // Traffic waits for a stalled reader, such as a pager, so that nothing is left out.
    if (process.stdout.writableNeedDrain) await print('');
    // If the other side has closed, what it sent before is still to be delivered by the other direction.
    if (!to.isWritable) await to.whenWritable().catch(() => {});
  }
  tapped.conversation.end(side);
  to.end();
}

async function relay(
  client: Channel<Uint8Array>,
  target: { host: string; port: number },
  tapped: Tapped,
): Promise<void> {
  // The iterator is claimed at once, so that what the client sends while the target is reached is kept.
  const early = client[Symbol.asyncIterator]();
  const source = { [Symbol.asyncIterator]: () => early } as Channel<Uint8Array>;
  const gone = new AbortController();
  void client.closed.then((failure) => failure && gone.abort());
  const server = await connect(
    { ...target, allowHalfOpen: true, signal: gone.signal, onError: () => {} },
    pipeline(),
  );
  void client.closed.then(() => server.close());
  try {
    await Promise.all([forward(source, server, 'client', tapped), forward(server, client, 'server', tapped)]);
  } catch (error) {
    // A reset is passed on as one, or a body that was cut would look complete. What was read leaves first.
    await nextTurn();
    for (const channel of [client, server]) channel.destroy();
    throw error;
  } finally {
    void server.close();
  }
}

/** Runs `framewright tap` until it is interrupted, and returns its exit code. */
export async function tap(words: readonly string[]): Promise<number> {
  const { operands, values } = parseArguments(words, FLAGS);
  const {
    listen: own,
    to,
    codec: codecFile,
    record,
    maxRecorded,
    maxShown,
    showSecrets,
    ...options
  } = values;
  const codec = codecFile === undefined ? undefined : await loadCodec(codecFile as string);
  const sides = codec?.sides ?? sidesOf(operands[0] ?? '');
  if (!sides) throw new UsageError(`tap needs a protocol: ${pairNames().join(', ')}, or --codec FILE`);
  if (codec && operands.length > 0)
    throw new UsageError(`--codec takes the place of a protocol, but ${quote(operands[0])} was given too`);
  if (operands.length > 1) throw new UsageError(`tap takes no file, but was given ${quote(operands[1])}`);
  if (own === undefined || to === undefined)
    throw new UsageError('tap needs --listen PORT and --to HOST:PORT');
  checkPairFlags(operands[0] ?? 'a codec module', options, sides);
  const [source, target] = [parseAddress(own), parseAddress(to)];
  if (
    source.port === target.port &&
    (source.host === target.host || [source, target].every(({ host }) => OWN_HOST.test(host)))
  ) {
    throw new UsageError('--listen and --to are the same address, so tap would connect to itself');
  }
  const transcript = new Transcript({
    record,
    maxRecorded,
    maxShown,
    showSecrets,
    codec: codec?.module,
  } as TranscriptFlags);
  const open = new Set<Tapped>();
  const holdings = new Holdings<Tapped>(
    getHeapStatistics().heap_size_limit / HEAP_SHARES,
    (idlest, error) => {
      idlest.save();
      idlest.conversation.giveUp(error);
    },
  );
  let connections = 0;
  const onConnection = async (client: Channel<Uint8Array>): Promise<void> => {
    const number = ++connections;
    const note = (text: string): unknown => process.stdout.write(transcript.note(number, text));
    const conversation = new Conversation(sides, listening(transcript, number, options));
    const tapped: Tapped = {
      conversation,
      chargedBytes: 0,
      get heldBytes() {
        return conversation.heldBytes;
      },
      feed(side, bytes) {
        conversation.feed(side, bytes);
        holdings.touch(tapped);
      },
      save: () => transcript.save(conversation, 'tap', number, 'through framewright tap'),
    };
    open.add(tapped);
    note(`connected from ${client.remoteAddress}`);
    const outcome = await relay(client, target, tapped).then(
      () => 'closed',
      (error: Error) => `closed: ${error.message}`,
    );
    void client.close();
    finish(tapped);
    note(outcome);
  };
  const finish = (tapped: Tapped): void => {
    if (!open.delete(tapped)) return;
    tapped.save();
    for (const side of ['client', 'server'] as const) tapped.conversation.abandon(side);
    holdings.forget(tapped);
  };
  // However the process ends, a closed pipe included, connections that are still open are recorded.
  process.on('exit', () => {
    for (const tapped of open) finish(tapped);
    if (transcript.hasFailed) process.exitCode = 1;
  });

  const settings = { ...source, allowHalfOpen: true, pauseWhileUnwritable: false, onConnection };
  const server = await listen(settings, () => pipeline()).catch((error) => {
    throw new UsageError(`Cannot listen on ${escapeText(String(own))}: ${error.message}`);
  });
  console.error(
    '%s',
    escapeText(
      `framewright: listening on ${source.host}:${server.port}, forwarding to ${target.host}:${target.port}`,
    ),
  );
  await new Promise(whenTold);
  await server.close({ timeout: 0 });
  return process.exit(0);
}
