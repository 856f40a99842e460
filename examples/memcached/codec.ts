// The client's side of memcached's text protocol:
//   get a b\r\n                  ->  VALUE a 0 2\r\nhi\r\nEND\r\n
//   set a 0 0 2\r\nhi\r\n       ->  STORED\r\n
import {
  ByteBuffer,
  ByteToMessageDecoder,
  CodecError,
  type Context,
  ListAggregator,
  MessageToByteEncoder,
  type ProtocolRules,
  pipeline,
} from 'framewright';

export type Command =
  | { readonly kind: 'memcached.get'; readonly keys: readonly string[] }
  | {
      readonly kind: 'memcached.set';
      readonly key: string;
      readonly data: Uint8Array;
      readonly noReply?: boolean;
    }
  | { readonly kind: 'memcached.delete'; readonly key: string };

export type Item = {
  readonly kind: 'memcached.item';
  readonly key: string;
  readonly flags: number;
  readonly data: Uint8Array;
};
export type End = { readonly kind: 'memcached.end' };
/** Such as STORED, NOT_FOUND, or an error with its reason. */
export type Status = { readonly kind: 'memcached.status'; readonly text: string };
export type Items = { readonly kind: 'memcached.items'; readonly items: readonly Item[] };

export interface Limits {
  /** The bytes of one item, and of all those of one reply. */
  readonly maxContentLength?: number;
  readonly maxItems?: number;
}

export const MAX_LINE_LENGTH = 512;
const VALUE_LINE = /^VALUE (\S+) (\d{1,10}) (\d{1,10})(?: \d+)?$/;

const RULES: ProtocolRules = {
  name: 'memcached',
  expectsReply: (command) => !(command as { noReply?: boolean }).noReply,
};

function fault(kind: CodecError['kind'], code: string, message: string, more?: object): CodecError {
  return new CodecError({ kind, code: `memcached.${code}`, message, ...more });
}

class ReplyDecoder extends ByteToMessageDecoder<Item | End | Status> {
  override readonly protocolRules = RULES;
  readonly #limit: number;
  /** The item whose data comes next. */
  #head: { key: string; flags: number; length: number } | undefined;
  #skipping = 0;

  constructor(limit: number) {
    super();
    this.#limit = limit;
  }

  protected override get isMidMessage(): boolean {
    return this.#head !== undefined || this.#skipping > 0;
  }

  protected decode(input: ByteBuffer, ctx: Context<Item | End | Status>): void {
    if (this.#skipping > 0)
      this.#skipping -= input.readBytes(Math.min(this.#skipping, input.readableBytes)).length;
    else if (!this.#head) this.#decodeLine(input, ctx);
    else if (input.readableBytes < this.#head.length + 2) this.waitFor(this.#head.length + 2);
    else {
      const { key, flags, length } = this.#head;
      const data = input.readBytes(length);
      if (input.readText(2) !== '\r\n')
        throw fault('malformed', 'bad-item', "Expected CRLF after an item's data");
      this.#head = undefined;
      ctx.emit({ kind: 'memcached.item', key, flags, data });
    }
  }

  #decodeLine(input: ByteBuffer, ctx: Context<End | Status>): void {
    const end = input.indexOf('\r\n');
    const length = (end < 0 ? input.writerIndex - 1 : end) - input.readerIndex;
    if (length > MAX_LINE_LENGTH)
      throw fault('too-long', 'long-line', `A line is over ${MAX_LINE_LENGTH} bytes`);
    if (end < 0) return;
    const text = input.readText(length);
    input.skip(2);
    const [, key, flags, size] = VALUE_LINE.exec(text) ?? [];
    if (text === 'END') ctx.emit({ kind: 'memcached.end' });
    else if (!text.startsWith('VALUE')) ctx.emit({ kind: 'memcached.status', text });
    else if (!key) throw fault('malformed', 'bad-value', 'Expected a key, flags and a length after VALUE');
    else if (Number(size) <= this.#limit) this.#head = { key, flags: Number(flags), length: Number(size) };
    else {
      this.#skipping = Number(size) + 2;
      // `skipped` tells the aggregator that its list has lost an item.
      const more = { recoverable: true, skipped: { kind: 'memcached.item', key } };
      ctx.emitError(
        fault('too-long', 'long-item', `An item of ${size} bytes is over the limit of ${this.#limit}`, more),
      );
    }
  }
}

class ItemAggregator extends ListAggregator<Item, End, Items> {
  protected roleOf(message: unknown): 'item' | 'end' | undefined {
    const { kind } = message as Item | End | Status;
    return kind === 'memcached.item' ? 'item' : kind === 'memcached.end' ? 'end' : undefined;
  }

  protected lengthOf({ key, data }: Item): number {
    return key.length + data.length;
  }

  protected assemble(items: Item[]): Items {
    return { kind: 'memcached.items', items };
  }
}

class CommandEncoder extends MessageToByteEncoder<Command> {
  protected encode(command: Command): Uint8Array {
    const keys = 'keys' in command ? command.keys : [command.key];
    // A key with a space or a line end in it would be read as something else.
    if (keys.length === 0 || !keys.every((key) => /^[!-~]{1,250}$/.test(key))) {
      throw fault(
        'malformed',
        'bad-key',
        'Expected keys of 1 to 250 printable ASCII characters, with no space',
      );
    }
    const out = new ByteBuffer().writeText(`${command.kind.slice('memcached.'.length)} ${keys.join(' ')}`);
    if (command.kind === 'memcached.set') {
      out
        .writeText(` 0 0 ${command.data.length}${command.noReply ? ' noreply' : ''}\r\n`)
        .writeBytes(command.data);
    }
    return out.writeText('\r\n').readBytes();
  }
}

export function memcachedPipeline({ maxContentLength = 2 ** 20, maxItems }: Limits = {}) {
  return pipeline()
    .add(new CommandEncoder())
    .add(new ReplyDecoder(maxContentLength))
    .add(new ItemAggregator({ maxContentLength, maxItems }));
}
