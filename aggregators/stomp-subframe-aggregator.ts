import {
  Frame,
  type StompContent,
  type StompEnd,
  type StompFrame,
  type StompHead,
} from '../codecs/stomp/messages.js';
import type { Kinded } from '../pipeline/handler.js';
import { isSubclassed } from '../pipeline/handler.js';
import { MessageAggregator, type PartRole } from './message-aggregator.js';

/** Joins STOMP parts into whole frames. A frame whose body is too long is skipped, and the stream goes on. */
export class StompSubframeAggregator extends MessageAggregator<
  StompHead,
  StompContent,
  StompEnd,
  StompFrame
> {
  override readonly name: string = 'StompSubframeAggregator';

  override wouldOnlyJoin(kind: string, length: number): boolean {
    return kind === 'stomp.frame' && !isSubclassed(this, MessageAggregator) && this.isReadyToJoin(length);
  }

  protected roleOf(message: unknown): PartRole {
    const kind = (message as Kinded)?.kind;
    if (kind === 'stomp.head') return 'head';
    if (kind === 'stomp.content') return 'content';
    if (kind === 'stomp.end') return 'end';
    return kind === 'stomp.frame' ? 'whole' : undefined;
  }

  protected override declaredLength(head: StompHead): number | undefined {
    return head.bodyLength;
  }

  protected contentOf(message: StompContent | StompFrame): Uint8Array {
    return message.kind === 'stomp.content' ? message.data : message.body;
  }

  protected assemble(head: StompHead, body: Uint8Array): StompFrame {
    return new Frame(head.command, head.headers, body);
  }
}
