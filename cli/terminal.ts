import { once } from 'node:events';
import { isBytes } from '../buffer/bytes.js';
import { bodyLines, framedLines, type Style } from '../handlers/logging/format.js';
import { formatValue } from '../handlers/logging/format-value.js';
import { rulesFor } from '../protocols/table.js';
import { count } from '../support/escape.js';
import { withUnpackedBody } from './unpacked-body.js';

const COLOURS = { title: '1', name: '36', note: '33', error: '31' };

export function styleFor(stream: NodeJS.WriteStream, maxBytes: number, hidesSecrets: boolean): Style {
  const { FORCE_COLOR, NO_COLOR, TERM } = process.env;
  const isColoured = !NO_COLOR && (FORCE_COLOR ? FORCE_COLOR !== '0' : stream.isTTY && TERM !== 'dumb');
  return {
    maxBytes,
    hidesSecrets,
    rulesFor,
    paint: (role, text) => (isColoured ? `\x1b[${COLOURS[role]}m${text}\x1b[0m` : text),
  };
}

/** A message for people. One that takes several lines is followed by an empty one. */
export function messageLines(message: unknown, style: Style): string[] {
  if (isBytes(message))
    return [style.paint('title', count(message.length, 'byte')), ...bodyLines(message, style)];
  const [shown, unpacked] = withUnpackedBody(message);
  return framedLines(shown, style)?.concat(unpacked ?? [], '') ?? [formatValue(shown, style)];
}

let drained: Promise<unknown> | undefined;
const patience = new AbortController();
let isClosed = false;
let onClosed: (status: number) => void = (status) => process.exit(status);

/** Writes to standard output, and waits while it is full. */
export async function print(text: string): Promise<void> {
  if (text !== '' && !isClosed) process.stdout.write(text);
  if (!process.stdout.writableNeedDrain || isClosed) return;
  drained ??= once(process.stdout, 'drain', { signal: patience.signal }).catch(() => {});
  await drained;
  drained = undefined;
}

/** So that a stalled reader cannot keep a recording from being saved. */
export function stopWaitingForOutput(): void {
  patience.abort();
}

/** By default the process ends at once when its output cannot be written. */
export function whenOutputCloses(action: (status: number) => void): void {
  onClosed = action;
}

export function watchOutput(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (isClosed) return;
    isClosed = true;
    // A reader such as `head` has seen enough.
    if (error.code !== 'EPIPE')
      console.error('%s', `framewright: cannot write the output: ${reasonOf(error)}`);
    onClosed(error.code === 'EPIPE' ? 0 : 1);
  });
}

/** Ctrl-C, kill, or a terminal that was closed. */
export function whenTold(toStop: (signal: 'SIGINT' | 'SIGTERM' | 'SIGHUP') => void): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.once(signal, () => toStop(signal));
}

/** What went wrong in a system call, without its code and arguments. */
export function reasonOf(error: unknown): string {
  const { message } = error as Error;
  return /^E[A-Z]+: (.*?), \w+/.exec(message)?.[1] ?? message;
}
