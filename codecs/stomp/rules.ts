import { type Kinded, kindOf } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { describeContent } from '../content.js';
import { isSecretHeader } from '../header-list.js';
import { Frame, type StompContent, type StompFrame, type StompHead } from './messages.js';

/** CONNECT has no receipt, and no header's value is a number. */
const CONNECTION = 0;

function frameOf(message: unknown): StompFrame | StompHead | undefined {
  const kind = kindOf(message);
  return kind === 'stomp.frame' || kind === 'stomp.head' ? (message as StompFrame) : undefined;
}

function requestId(request: unknown): string | number | undefined {
  const frame = frameOf(request);
  return frame?.command === 'CONNECT' || frame?.command === 'STOMP'
    ? CONNECTION
    : frame?.headers.get('receipt');
}

export const STOMP_RULES: ProtocolRules = introduce({
  name: 'stomp',
  partOf(message) {
    const kind = (message as Kinded)?.kind;
    return kind === 'stomp.head'
      ? 'head'
      : kind === 'stomp.content'
        ? 'content'
        : kind === 'stomp.end'
          ? 'end'
          : undefined;
  },
  roleOf: (message) =>
    frameOf(message)?.command === 'MESSAGE' || kindOf(message) === 'stomp.heart-beat' ? 'push' : 'reply',
  requestId,
  replyId: (reply) =>
    frameOf(reply)?.command === 'CONNECTED' ? CONNECTION : frameOf(reply)?.headers.get('receipt-id'),
  withId(request, id) {
    const frame = frameOf(request);
    if (!frame || /^(?:CONNECT|STOMP|MESSAGE|RECEIPT|ERROR)/.test(frame.command)) return request;
    const headers = frame.headers.with('receipt', `call-${id}`);
    return frame.kind === 'stomp.frame'
      ? new Frame(frame.command, headers, frame.body)
      : { ...frame, headers };
  },
  refusalOf(message) {
    const frame = frameOf(message);
    return frame?.command === 'ERROR' ? (frame.headers.get('message') ?? 'ERROR') : undefined;
  },
  isSecret: isSecretHeader,
  describe(message) {
    const { kind = '', command = kind, headers, body } = Object(message);
    if (kind === 'stomp.content') return describeContent(message as StompContent);
    return String(kind).startsWith('stomp.') ? { title: command, headers, body } : undefined;
  },
});
