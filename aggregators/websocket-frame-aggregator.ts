import { raiseViolation } from '../codecs/websocket/grammar.js';
import {
  Data,
  type WebSocketContent,
  type WebSocketData,
  type WebSocketEnd,
  type WebSocketHead,
} from '../codecs/websocket/messages.js';
import { amend, type CodecError } from '../pipeline/codec-error.js';
import type { Context, Kinded } from '../pipeline/handler.js';
import { isSubclassed } from '../pipeline/handler.js';
import { MessageAggregator, type PartRole } from './message-aggregator.js';

type Whole = WebSocketData<'text'> | WebSocketData<'binary'>;

/** Joins WebSocket parts into text and binary messages. One that is too long closes the connection with 1009. */
export class WebSocketFrameAggregator extends MessageAggregator<
  WebSocketHead,
  WebSocketContent,
  WebSocketEnd,
  Whole
> {
  override readonly name: string = 'WebSocketFrameAggregator';

  override wouldOnlyJoin(kind: string, length: number): boolean {
    return (
      (kind === 'websocket.text' || kind === 'websocket.binary') &&
      !isSubclassed(this, MessageAggregator) &&
      this.isReadyToJoin(length)
    );
  }

  /** @internal */
  protected override get isSilent(): boolean {
    return !isSubclassed(this, MessageAggregator);
  }

  protected roleOf(message: unknown): PartRole {
    const kind = (message as Kinded)?.kind;
    if (kind === 'websocket.head') return 'head';
    if (kind === 'websocket.content') return 'content';
    if (kind === 'websocket.end') return 'end';
    return kind === 'websocket.text' || kind === 'websocket.binary' ? 'whole' : undefined;
  }

  protected override declaredLength(head: WebSocketHead): number | undefined {
    return head.length;
  }

  protected override declaredSoFar(part: WebSocketContent): number | undefined {
    return part.announcedLength;
  }

  protected contentOf(message: WebSocketContent | Whole): Uint8Array {
    return message.data;
  }

  protected assemble(head: WebSocketHead, data: Uint8Array): Whole {
    return head.type === 'text' ? new Data('websocket.text', data) : new Data('websocket.binary', data);
  }

  protected override onOversize(_start: unknown, error: CodecError, ctx: Context): void {
    this.discardAll();
    raiseViolation(amend(error, { recoverable: false }), ctx);
  }
}
