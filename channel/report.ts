import type { Channel } from '../pipeline/channel.js';
import { channelError, isCodecError, toError } from '../pipeline/codec-error.js';
import { describeMessage, isPromise } from '../pipeline/handler.js';
import { escapeText, quote } from '../support/escape.js';

export function slowEnding(names: readonly string[], delay: number): Error {
  const text = `The channel has been ending for ${delay} ms, and waits for a promise of ${names.map((name) => quote(name)).join(', ')}; have it stop at the 'peer.end' event, and clean up in onInactive`;
  return channelError('channel.slow-ending', text);
}

export function keptPlace(name: string, delay: number): Error {
  const text = `The handler ${quote(name)} was removed ${delay} ms ago and is still at work, so the input behind it goes on and may be answered first; remove it when its work is done`;
  return channelError('channel.slow-removal', text);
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
