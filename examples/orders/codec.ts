// A protocol of our own:  | length: 2 bytes | type: 1 byte | id: 4 bytes | JSON |
import {
  ByteBuffer,
  CodecError,
  type Context,
  LengthFieldBasedFrameDecoder,
  LengthFieldPrepender,
  MessageToByteEncoder,
  MessageToMessageDecoder,
  type Pipeline,
  pipeline,
} from 'framewright';

export const TYPES = ['place', 'accepted', 'rejected'] as const;
export const MAX_FRAME_LENGTH = 1024;

export interface OrderMessage {
  readonly type: (typeof TYPES)[number];
  readonly id: number;
  readonly body: unknown;
}

function malformed(code: string, message: string): CodecError {
  return new CodecError({ kind: 'malformed', code: `order.${code}`, message });
}

class OrderDecoder extends MessageToMessageDecoder<Uint8Array, OrderMessage> {
  protected decode(bytes: Uint8Array, ctx: Context<OrderMessage>): void {
    // Reading past the end of a frame that is too short is a malformed error by itself.
    const frame = ByteBuffer.wrap(bytes);
    const type = TYPES[frame.readUint(1)];
    if (!type) throw malformed('bad-type', `Expected a type from 0 to 2, found ${bytes[0]}`);
    ctx.emit({ type, id: frame.readUint(4), body: parseJson(frame.readText()) });
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw malformed('bad-json', 'Expected JSON after the header');
  }
}

class OrderEncoder extends MessageToByteEncoder<OrderMessage> {
  protected encode({ type, id, body }: OrderMessage): Uint8Array {
    return new ByteBuffer()
      .writeUint(TYPES.indexOf(type), 1)
      .writeUint(id, 4)
      .writeText(JSON.stringify(body))
      .readBytes();
  }
}

export function orderPipeline(): Pipeline<OrderMessage, OrderMessage | Uint8Array | string> {
  return pipeline()
    .add(new LengthFieldPrepender({ lengthFieldLength: 2 }))
    .add(
      new LengthFieldBasedFrameDecoder({
        lengthFieldLength: 2,
        initialBytesToStrip: 2,
        maxFrameLength: MAX_FRAME_LENGTH,
      }),
    )
    .add(new OrderEncoder())
    .add(new OrderDecoder());
}

// What `framewright decode --codec` and `testFixtures` read each side with. Here both speak alike.
export { orderPipeline as client, orderPipeline as server };
