import { type Kinded, kindOf } from '../../pipeline/handler.js';
import type { MessageDescription, ProtocolRules } from '../../pipeline/protocol-rules.js';
import { count } from '../../support/escape.js';
import type { WebSocketMessage, WebSocketPart } from './messages.js';

function describe(given: unknown): MessageDescription | undefined {
  const message = given as WebSocketMessage | WebSocketPart;
  switch (message?.kind) {
    case 'websocket.close':
      return { title: `websocket.close ${message.code} ${message.reason}`.trimEnd() };
    case 'websocket.head':
      return { title: `websocket.head, ${message.type}` };
    case 'websocket.end':
      return { title: message.kind };
    default:
      return (
        message?.data && {
          title: `${message.kind}, ${count(message.data.length, 'byte')}`,
          body: message.data,
        }
      );
  }
}

export const WEBSOCKET_RULES: ProtocolRules = {
  name: 'websocket',
  partOf(message) {
    const kind = (message as Kinded)?.kind;
    if (kind === 'websocket.head') return 'head';
    return kind === 'websocket.content' ? 'content' : kind === 'websocket.end' ? 'end' : undefined;
  },
  roleOf: (message) => (/^websocket\.(?:ping|pong|close)$/.test(String(kindOf(message))) ? 'push' : 'reply'),
  // A control frame that is written gets no reply that a call could take.
  expectsReply: (request) => (WEBSOCKET_RULES.roleOf?.(request) === 'push' ? false : undefined),
  describe,
};
