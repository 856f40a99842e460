import { appendFileSync, closeSync, fstatSync, openSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Rules, Side } from '../codecs/protocol.js';
import { Redactor } from '../handlers/logging/redactor.js';
import { connect } from '../node/connect.js';
import { listen } from '../node/listen.js';
import type { Channel } from '../pipeline/channel.js';
import { isCodecError } from '../pipeline/codec-error.js';
import { pipeline } from '../pipeline/pipeline.js';
import { escapeText, quote } from '../support/escape.js';
import { flag, integer, optional } from '../support/options.js';
import { formatFixture } from '../testing/fixture-format.js';
import { checkPairFlags, parseArguments, UsageError } from './arguments.js';
import { Conversation, type Observer, pairNames, sidesOf } from './conversation.js';
import { DECODER_FLAGS, DEFAULT_MAX_SHOWN } from './decode.js';
import { inFlagTerms } from './error-report.js';
import { messageLines, reasonOf, styleFor } from './terminal.js';

const DEFAULT_MAX_RECORDED = 4 * 2 ** 20;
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
  record: optional('a file name', (value) => value !== '', 'text'),
  maxRecorded: integer(DEFAULT_MAX_RECORDED, 1),
  maxShown: integer(DEFAULT_MAX_SHOWN),
  showSecrets: flag(false),
};

function parseAddress(text: unknown): { host: string; port: number } {
  const [, host = '127.0.0.1', port] = ADDRESS.exec(String(text)) as RegExpExecArray;
  return { host: host.replace(/^\[|\]$/g, ''), port: Number(port) };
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

function printer(
  connection: number,
  maxShown: number,
  hidesSecrets: boolean,
): Observer & { note(text: string): void } {
  const style = styleFor(process.stdout, maxShown, hidesSecrets);
  const secrets = new Redactor();
  const write = (mark: string, lines: string[]): void => {
    const prefix = style.paint('name', `${connection} ${mark}`);
    process.stdout.write(
      lines
        .map((line) => `${prefix} ${line}`.trimEnd())
        .join('\n')
        .concat('\n'),
    );
  };
  const markOf = (side: Side): string => (side === 'client' ? '>' : '<');
  return {
    note: (text) => write('-', [escapeText(text)]),
    onMessage: (side, message) =>
      write(
        markOf(side),
        messageLines(hidesSecrets ? secrets.hide(message, style.rulesFor(message)) : message, style),
      ),
    onError(side, error) {
      const text = isCodecError(error)
        ? `${error.kind} input at offset ${error.offset}: ${inFlagTerms(error)}`
        : escapeText(error.message);
      const outcome =
        isCodecError(error) && error.recoverable
          ? 'forwarded, but not shown'
          : 'this side is forwarded from here on, but not decoded';
      write(markOf(side), [`${style.paint('error', text)} (${outcome})`]);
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
  const {
    listen: own,
    to,
    record,
    maxRecorded = DEFAULT_MAX_RECORDED,
    maxShown = DEFAULT_MAX_SHOWN,
    showSecrets,
    ...options
  } = values;
  const sides = sidesOf(operands[0] ?? '');
  if (!sides) throw new UsageError(`tap needs a protocol: ${pairNames().join(', ')}`);
  if (operands.length > 1) throw new UsageError(`tap takes no file, but was given ${quote(operands[1])}`);
  if (own === undefined || to === undefined)
    throw new UsageError('tap needs --listen PORT and --to HOST:PORT');
  checkPairFlags(operands[0], options, sides);
  const converse = (observer: Observer): Conversation =>
    new Conversation(sides, { options, maxRecorded: record ? (maxRecorded as number) : 0, observer });
  const [source, target] = [parseAddress(own), parseAddress(to)];
  if (
    source.port === target.port &&
    (source.host === target.host || [source, target].every(({ host }) => OWN_HOST.test(host)))
  ) {
    throw new UsageError('--listen and --to are the same address, so tap would connect to itself');
  }
  const recording = record === undefined ? undefined : openRecording(record as string);

  const run = new Date().toISOString().replace(/\D/g, '');
  const unsaved = new Set<() => void>();
  let connections = 0;
  const onConnection = async (client: Channel<Uint8Array>): Promise<void> => {
    const number = ++connections;
    const output = printer(number, maxShown as number, !showSecrets);
    const conversation = converse(output);
    const save = (): void => {
      if (!unsaved.delete(save) || recording === undefined) return;
      for (const fixture of conversation.toFixtures(`tap-${run}-${number}`, 'through framewright tap'))
        appendFileSync(recording, `${formatFixture(fixture)}\n`);
    };
    unsaved.add(save);
    output.note(`connected from ${client.remoteAddress}`);
    const outcome = await relay(client, target, conversation).then(
      () => 'closed',
      (error: Error) => `closed: ${error.message}`,
    );
    void client.close();
    save();
    output.note(outcome);
  };
  // However the process ends, a closed pipe included, connections that are still open are recorded.
  process.on('exit', () => {
    for (const save of unsaved) save();
    if (recording !== undefined) closeSync(recording);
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
