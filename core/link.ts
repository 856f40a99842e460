import { asRefusedWrite, toError } from '../pipeline/codec-error.js';
import { kindOf } from '../pipeline/handler.js';
import { introducedFor, ownsKind, type ProtocolRules } from '../pipeline/protocol-rules.js';
import { Gate, type Request } from './gate.js';
import type { Host } from './host.js';

/** One link of a pipeline. To the gate it adds what goes toward the wire. */
export abstract class Link<H extends Host = Host> extends Gate<H> {
  /** The nearest link before this with an `onWrite`. */
  writer: this = this;
  /** Those of the nearest codec. */
  nearestRules: ProtocolRules | undefined;

  get heldMemory(): number {
    const { handler } = this;
    const own = handler.heldMemory ? handler.heldMemory(this.context) : handler.heldBytes;
    // A handler's mistake must not upset the count for every other connection.
    return own !== undefined && own > 0 && own < Infinity ? own : 0;
  }

  /** How much of that is bytes, which lie outside the JavaScript heap. */
  get heldOutsideHeap(): number {
    const { handler } = this;
    return handler.heldOutsideHeap?.(this.context) ?? (handler.heldMemory ? 0 : handler.heldBytes || 0);
  }

  write(message: unknown): void {
    const writer = this.writer;
    if (writer.membership === 'member') {
      try {
        const result: unknown = writer.handler.onWrite?.(message, writer.context);
        if (result !== undefined) writer.watchResult(result, 'onWrite');
      } catch (thrown) {
        throw asRefusedWrite(thrown);
      }
    } else if (writer !== this) writer.write(message);
  }

  canWrite(message: unknown): boolean {
    const writer = this.writer;
    if (writer === this) return false;
    return (writer.membership === 'member' && writer.handler.takes?.(message)) || writer.canWrite(message);
  }

  discard(message: unknown): void {
    for (let link = this.previous; link !== link.previous; link = link.previous)
      link.guard(() => link.handler.onDiscard?.(message, link.context));
  }

  end(): void {
    this.passRequest('onEndOutput');
  }

  close(error?: Error): void {
    if (error !== undefined) this.host.blame(toError(error));
    this.passRequest('onClose');
  }

  rulesFor(message: unknown): ProtocolRules | undefined {
    const kind = kindOf(message);
    if (kind === undefined || (this.nearestRules && ownsKind(this.nearestRules, kind)))
      return this.nearestRules;
    for (let link = this.previous; link !== link.previous; link = link.previous) {
      const rules = link.handler.protocolRules;
      if (rules && ownsKind(rules, kind)) return rules;
    }
    return introducedFor(kind) ?? this.nearestRules;
  }

  tellInactive(error: Error | undefined): void {
    if (this.membership === 'member') this.guard(() => this.handler.onInactive?.(this.context, error));
  }

  leave(): void {
    this.membership = 'gone';
    this.updateFlow(true);
    this.guard(() => this.handler.onRemoved?.(this.context));
    this.endPause();
  }

  protected passRequest(hook: Request): void {
    const { previous } = this;
    if (previous.membership === 'member' && previous.handler[hook]) previous.callHook(hook);
    else if (previous !== this) previous.passRequest(hook);
  }
}
