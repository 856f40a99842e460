import { isBytes } from '../buffer/bytes.js';
import type { Channel } from '../pipeline/channel.js';
import { channelError, isCodecError, toError } from '../pipeline/codec-error.js';
import { isPromise, kindOf } from '../pipeline/handler.js';
import { escapeText, quote } from '../support/escape.js';
import { show } from '../support/options.js';

export function describeMessage(message: unknown): string {
  const kind = kindOf(message);
  if (typeof kind === 'string') return `a ${quote(kind)} message`;
  if (isBytes(message)) return 'a Uint8Array';
  return typeof message === 'string' ? 'a string' : show(message);
}

export function returnedReply(name: string, result: unknown): Error {
  const text = `The handler ${quote(name)} returned ${describeMessage(result)}, which is not sent: pass it to ctx.write, or wrap the function in new DispatchHandler()`;
  return channelError('channel.returned-reply', text);
}

/** Peers leave all the time, so a socket's own error of this kind is not worth the console. */
export function isPeerLeaving(error: Error): boolean {
  const { code } = error as { code?: unknown };
  return code === 'ECONNRESET' || code === 'EPIPE';
}

function reportToConsole(error: Error, channel: Channel | undefined): void {
  const { code } = error as { code?: unknown };
  const place = channel ? ` on channel ${channel.id} [${channel.pipeline.names.join(', ')}]` : '';
  // A stack helps with a bug in the program, not with what a peer sent.
  const isPeersFault = isCodecError(error)
    ? error.offset !== undefined
    : /^(?:[a-z]+\.[a-z-]+$|ERR_SSL)/.test(String(code));
  const frames = isPeersFault ? [] : (error.stack?.replace(error.message, '').match(/^ +at .*/gm) ?? []);
  const lines = [`framewright: unhandled${place}: ${error.name}: ${error.message}`, ...frames];
  console.error('%s', lines.map(escapeText).join('\n'));
}

/** Hands an error to the user's `onError` or to the console, and survives an `onError` that fails. */
export function report<Source extends Channel | undefined>(
  error: Error,
  channel: Source,
  onError: ((error: Error, channel: Source) => unknown) | undefined,
): void {
  const reportFailure = (thrown: unknown): void => reportToConsole(toError(thrown), channel);
  try {
    const result = (onError ?? reportToConsole)(error, channel);
    if (isPromise(result)) result.then(undefined, reportFailure);
  } catch (thrown) {
    reportFailure(thrown);
  }
}
