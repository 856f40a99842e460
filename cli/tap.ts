import { setImmediate as nextTurn } from 'node:timers/promises';
import { Conversation, type Listening, pairNames, sidesOf } from '../capture/conversation.js';
import { connect } from '../node/connect.js';
import { listen } from '../node/listen.js';
import type { Channel } from '../pipeline/channel.js';
import { isCodecError } from '../pipeline/codec-error.js';
import { pipeline } from '../pipeline/pipeline.js';
import type { CodecOptions, Rules, Side } from '../protocols/protocol.js';
import { escapeText, quote } from '../support/escape.js';
import { optional } from '../support/options.js';
import { checkPairFlags, DECODER_FLAGS, parseArguments, UsageError } from './arguments.js';
import { TRANSCRIPT_FLAGS, Transcript, type TranscriptFlags } from './transcript.js';

const ADDRESS = /^(?:(\[[^\]]+\]|[^:]+):)?(\d{1,5})$/;
const OWN_HOST = /^(?:localhost|127\.0\.0\.1|0\.0\.0\.0|::1?)$/;
const address = optional(
  'PORT or HOST:PORT',
  (value) => Number(ADDRESS.exec(String(value))?.[2]) <= 65535,
  'text',
);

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
    onMessage: (side, message) => process.stdout.write(transcript.message(connection, side, message)),
    onError(side, error) {
      const outcome =
        isCodecError(error) && error.recoverable
          ? 'forwarded, but not shown'
          : 'this side is forwarded from here on, but not decoded';
      process.stdout.write(transcript.error(connection, side, error, outcome));
    },
  };
}

/** Passes bytes on unchanged, whatever they decode to, and then passes on their end. */
async function forward(
  from: Channel<Uint8Array>,
  to: Channel,
  side: Side,
  conversation: Conversation,
): Promise<void> {
  for await (const bytes of from) {
    to.write(bytes);
    conversation.feed(side, bytes);
    // If the other side has closed, what it sent before is still to be delivered by the other direction.
    if (!to.isWritable) await to.whenWritable().catch(() => {});
  }
  conversation.end(side);
  to.end();
}

async function relay(
  client: Channel<Uint8Array>,
  target: { host: string; port: number },
  conversation: Conversation,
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
    await Promise.all([
      forward(source, server, 'client', conversation),
      forward(server, client, 'server', conversation),
    ]);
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
  const { listen: own, to, record, maxRecorded, maxShown, showSecrets, ...options } = values;
  const sides = sidesOf(operands[0] ?? '');
  if (!sides) throw new UsageError(`tap needs a protocol: ${pairNames().join(', ')}`);
  if (operands.length > 1) throw new UsageError(`tap takes no file, but was given ${quote(operands[1])}`);
  if (own === undefined || to === undefined)
    throw new UsageError('tap needs --listen PORT and --to HOST:PORT');
  checkPairFlags(operands[0], options, sides);
  const [source, target] = [parseAddress(own), parseAddress(to)];
  if (
    source.port === target.port &&
    (source.host === target.host || [source, target].every(({ host }) => OWN_HOST.test(host)))
  ) {
    throw new UsageError('--listen and --to are the same address, so tap would connect to itself');
  }
  const transcript = new Transcript({ record, maxRecorded, maxShown, showSecrets } as TranscriptFlags);
  const unsaved = new Set<() => void>();
  let connections = 0;
  const onConnection = async (client: Channel<Uint8Array>): Promise<void> => {
    const number = ++connections;
    const note = (text: string): unknown => process.stdout.write(transcript.note(number, text));
    const conversation = new Conversation(sides, listening(transcript, number, options));
    const save = (): void => {
      if (unsaved.delete(save)) transcript.save(conversation, 'tap', number, 'through framewright tap');
    };
    unsaved.add(save);
    note(`connected from ${client.remoteAddress}`);
    const outcome = await relay(client, target, conversation).then(
      () => 'closed',
      (error: Error) => `closed: ${error.message}`,
    );
    void client.close();
    save();
    note(outcome);
  };
  // However the process ends, a closed pipe included, connections that are still open are recorded.
  process.on('exit', () => {
    for (const save of unsaved) save();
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
  await new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  await server.close({ timeout: 0 });
  return process.exit(0);
}
