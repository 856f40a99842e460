import { once } from 'node:events';
import { isBytes } from '../buffer/bytes.js';
import { bodyLines, framedLines, type Style } from '../handlers/logging/format.js';
import { formatValue } from '../handlers/logging/format-value.js';
import { rulesFor } from '../protocols/table.js';
import { count } from '../support/escape.js';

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
  return framedLines(message, style)?.concat('') ?? [formatValue(message, style)];
}

/** Writes to standard output, and waits while it is full. */
export async function print(text: string): Promise<void> {
  if (text !== '' && !process.stdout.write(text)) await once(process.stdout, 'drain');
}

/** What went wrong in a system call, without its code and arguments. */
export function reasonOf(error: unknown): string {
  const { message } = error as Error;
  return /^E[A-Z]+: (.*?), \w+/.exec(message)?.[1] ?? message;
}
