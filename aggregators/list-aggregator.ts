import { Scale } from '../buffer/weigh.js';
import { amend, CodecError, isCodecError, skippedMessage, tooLong } from '../pipeline/codec-error.js';
import type { AnyFlow, Flow } from '../pipeline/flow.js';
import { type Context, StatefulHandler } from '../pipeline/handler.js';
import { count } from '../support/escape.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { Joining } from './joining.js';
import type { MessageAggregatorOptions } from './message-aggregator.js';

/** Options of a `ListAggregator`. */
export interface ListAggregatorOptions extends MessageAggregatorOptions {
  /** The most items that one list may have. Default 65,536. */
  maxItems?: number | undefined;
}

const OPTIONS: Options<ListAggregatorOptions> = {
  maxContentLength: integer(8 * 2 ** 20),
  maxItems: integer(65_536),
};

/**
 * Joins items, up to an end marker, into one message, within `maxItems` and `maxContentLength`. A list that passes
 * a limit, or has lost an item, is skipped through its end marker with one error.
 *
 * @example
 * class RowsAggregator extends ListAggregator<Row, Done, Rows> {
 *   protected roleOf(message: unknown) { return ROLES[(message as Row | Done).kind]; }
 *   protected lengthOf(row: Row) { return row.data.length; }
 *   protected assemble(rows: Row[]): Rows { return { kind: 'db.rows', rows }; }
 * }
 */
export abstract class ListAggregator<
  Item,
  End,
  Whole,
  F extends AnyFlow = Flow<Item | End, Whole>,
> extends StatefulHandler<F> {
  readonly maxContentLength: number;
  readonly maxItems: number;
  readonly #joining: Joining;
  #items: Item[] = [];
  #weighed = 0;
  #scale: Scale | undefined;
  #outsideHeap = 0;
  #memory = 0;

  constructor(options?: ListAggregatorOptions) {
    super();
    const { maxContentLength, maxItems } = readOptions(new.target.name, OPTIONS, options);
    this.maxContentLength = maxContentLength;
    this.maxItems = maxItems;
    this.#joining = new Joining(maxContentLength, () => {
      this.#items = [];
      this.#scale = undefined;
      this.#weighed = this.#memory = this.#outsideHeap = 0;
    });
  }

  /**
   * Whether a message is an item, an end marker, or neither, and passes by. It is also asked about the `skipped`
   * of an earlier handler's recoverable error, such as the head of an item that was too long.
   */
  protected abstract roleOf(message: unknown): 'item' | 'end' | undefined;

  /** The bytes that an item counts for. */
  protected abstract lengthOf(item: Item): number;

  /** Makes the whole message. An end marker alone makes one of no items. */
  protected abstract assemble(items: Item[], end: End): Whole;

  /** Called once for a list that is lost, the rest of which is discarded. By default, passes the error on. */
  protected onOversize(error: CodecError, ctx: Context): void {
    ctx.emitError(error);
  }

  /** @internal */
  override get joinsLists(): boolean {
    return true;
  }

  override get heldBytes(): number {
    return this.#joining.length;
  }

  override heldMemory(_ctx: Context): number {
    while (this.#weighed < this.#items.length) {
      this.#scale ??= new Scale();
      this.#memory += this.#scale.weigh(this.#items[this.#weighed++]);
      this.#outsideHeap += this.#scale.outsideHeap;
    }
    return this.#memory;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.#outsideHeap;
  }

  override get holdsInput(): boolean {
    return this.#joining.state !== 'between';
  }

  override onRead(message: unknown, ctx: Context): void {
    const joining = this.#joining;
    const role = this.roleOf(message);
    if (role === undefined) ctx.emit(message);
    else if (role === 'end') {
      const items = joining.state === 'discarding' ? undefined : this.#items;
      joining.enter('between');
      if (items) ctx.emit(this.assemble(items, message as End));
    } else if (
      joining.state === 'joining' ||
      (joining.state === 'between' &&
        !ctx.awaitReplies(message, this.onOversize === ListAggregator.prototype.onOversize))
    ) {
      this.#add(message as Item, ctx);
    }
  }

  override onError(error: Error, ctx: Context): void {
    const joining = this.#joining;
    const isSkip = isCodecError(error) && error.recoverable;
    const isItem =
      isSkip &&
      (skippedMessage(error) === undefined ? this.holdsInput : this.roleOf(skippedMessage(error)) === 'item');
    if (!isItem) joining.onError(this.#withItems(error), ctx);
    else if (joining.state !== 'discarding') {
      // What is skipped is now the whole list, so a later handler can tell which reply is missing.
      const skipped = this.#items[0] ?? skippedMessage(error);
      joining.enter('discarding');
      this.onOversize(new CodecError({ ...error, message: error.message, skipped, cause: error }), ctx);
    }
  }

  override onEnd(ctx: Context): void {
    this.#joining.onEnd(ctx, this.#items);
  }

  override onRemoved(ctx: Context): void {
    this.#joining.onRemoved(ctx, this.#items);
  }

  /** The end of input can also cut a list inside one of its items, which an earlier handler reports. */
  #withItems(error: Error): Error {
    if (!isCodecError(error) || error.kind !== 'truncated' || error.recoverable || this.#items.length === 0)
      return error;
    const { message, handler, cause } = error;
    return amend(new CodecError({ ...error, message, cause, skipped: this.#items }), { handler });
  }

  #add(item: Item, ctx: Context): void {
    const joining = this.#joining;
    const skipped = this.#items[0] ?? item;
    joining.state = 'joining';
    joining.length += this.lengthOf(item);
    if (joining.length > this.maxContentLength)
      this.onOversize(joining.refuse(skipped, 'a list is', 0, ctx), ctx);
    else if (this.#items.push(item) > this.maxItems) {
      joining.enter('discarding');
      const details = { option: 'maxItems', recoverable: true, skipped };
      this.onOversize(
        tooLong('aggregator.too-many-items', 'A list is', count(this.maxItems, 'item'), details),
        ctx,
      );
    }
  }
}
