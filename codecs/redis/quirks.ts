import { replyInDoubt } from '../../pipeline/codec-error.js';
import { type SpecialCommand, textOf } from './commands.js';
import { errorOf } from './rules.js';

const ABOUT_SLOT = /^(?:MOVED|ASK|CLUSTERDOWN|TRYAGAIN)\b/;

export function itemsOf(message: unknown): readonly unknown[] | undefined {
  return Array.isArray(message) ? message : (message as { items?: unknown[] } | null | undefined)?.items;
}

/** From 7.2 on, a server drops the error of a login that fails while it has earlier replies still to send. */
export function logsIn(command: SpecialCommand | undefined): boolean {
  return command?.name === 'auth' || (command?.name === 'hello' && command.argumentCount >= 4);
}

/** Throws if what came for a login is the reply to a later command. */
export function checkLoginReply(command: SpecialCommand, reply: unknown): void {
  const isOwn =
    command.name === 'auth'
      ? textOf(reply) === 'OK'
      : typeof reply === 'object' && textOf(reply) === undefined;
  if (!isOwn && errorOf(reply) === undefined)
    throw replyInDoubt('the server has sent no reply to a login that failed');
}

/**
 * When a slot moves, the server's own notice looks like the confirmation of SUNSUBSCRIBE, whose real answer then
 * follows. Returns true for a second confirmation, and throws at an error that may be that answer or the next's.
 */
export function repeatsUnsubscription(message: unknown): boolean {
  const items = itemsOf(message);
  const error = errorOf(message) ?? '';
  if (ABOUT_SLOT.test(error))
    throw replyInDoubt(`a slot may have moved while its channel was being left (${error})`);
  return items?.length === 3 && textOf(items[0]) === 'sunsubscribe' && textOf(items[2]) === undefined;
}
