// A small MQTT 3.1.1 client with QoS 0 and 1: a protocol whose replies are matched by 16-bit ids.
//   npx tsx examples/mqtt-client.ts 1883 TOPIC TEXT
import {
  ByteBuffer,
  CallHandler,
  type CodecContext,
  CodecError,
  LengthFieldBasedFrameDecoder,
  LengthFieldPrepender,
  MessageToByteEncoder,
  MessageToMessageDecoder,
  type ProtocolRules,
  pipeline,
} from 'framewright';
import { connect } from 'framewright/node';
import { isMain } from './run.js';

type Publish = { kind: 'mqtt.publish'; id?: number; qos: 0 | 1; topic: string; text: string };
type Ack = { kind: 'mqtt.ack'; id: number; code?: number };
type Outbound =
  | Publish
  | Ack
  | { kind: 'mqtt.connect'; id: 0 }
  | { kind: 'mqtt.subscribe'; id?: number; topic: string }
  | { kind: 'mqtt.disconnect'; id?: undefined };

const [CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, DISCONNECT] = [
  0x10, 0x20, 0x30, 0x40, 0x82, 0x90, 0xe0,
];
const [LEVEL, CLEAN_SESSION, NO_KEEP_ALIVE, REFUSED] = [4, 2, 0, 0x80];
const LAYOUT = { lengthFieldOffset: 1, lengthFieldFormat: 'varint', lengthFieldLength: 4 } as const;

const RULES: ProtocolRules<Outbound> = {
  name: 'mqtt',
  roleOf: ({ kind }) => (kind === 'mqtt.ack' ? 'reply' : 'push'),
  expectsReply: (packet) =>
    packet.kind === 'mqtt.publish'
      ? packet.qos === 1
      : packet.kind === 'mqtt.connect' || packet.kind === 'mqtt.subscribe',
  requestId: ({ id }) => id,
  replyId: ({ id }) => id,
  withId: (packet, id) => ({ ...packet, id }),
};

class MqttEncoder extends MessageToByteEncoder<Outbound> {
  protected encode(packet: Outbound): Uint8Array {
    const out = new ByteBuffer();
    if (packet.kind === 'mqtt.connect') {
      out.writeUint(CONNECT, 1).writePrefixedText('MQTT', 2).writeUint(LEVEL, 1).writeUint(CLEAN_SESSION, 1);
      out.writeUint(NO_KEEP_ALIVE, 2).writePrefixedText('', 2);
    } else if (packet.kind === 'mqtt.publish') {
      out.writeUint(PUBLISH | (packet.qos << 1), 1).writePrefixedText(packet.topic, 2);
      if (packet.qos === 1) out.writeUint(packet.id ?? 0, 2);
      out.writeText(packet.text);
    } else if (packet.kind === 'mqtt.subscribe')
      out
        .writeUint(SUBSCRIBE, 1)
        .writeUint(packet.id ?? 0, 2)
        .writePrefixedText(packet.topic, 2)
        .writeUint(1, 1);
    else if (packet.kind === 'mqtt.ack') out.writeUint(PUBACK, 1).writeUint(packet.id, 2);
    else out.writeUint(DISCONNECT, 1);
    return out.readBytes();
  }
}

class MqttDecoder extends MessageToMessageDecoder<Uint8Array, Publish | Ack> {
  override readonly protocolRules = RULES;

  protected decode(frame: Uint8Array, ctx: CodecContext<Publish | Ack>): void {
    const input = ByteBuffer.wrap(frame);
    const type = input.readUint(1);
    input.readVarint();
    // A CONNACK has no id, and answers the CONNECT, which is given the id 0.
    if (type === CONNACK) ctx.emit({ kind: 'mqtt.ack', id: 0, code: input.readUint(2) & 0xff });
    else if (type === PUBACK) ctx.emit({ kind: 'mqtt.ack', id: input.readUint(2) });
    else if (type === SUBACK) ctx.emit({ kind: 'mqtt.ack', id: input.readUint(2), code: input.readUint(1) });
    else if ((type & 0xf4) === PUBLISH) {
      const [qos, topic] = [type & 2 ? 1 : 0, input.readPrefixedText(2)] as const;
      ctx.emit({
        kind: 'mqtt.publish',
        qos,
        topic,
        id: qos ? input.readUint(2) : undefined,
        text: input.readText(),
      });
    } else
      throw new CodecError({
        kind: 'malformed',
        code: 'mqtt.bad-type',
        message: `Found a packet of type ${type}`,
      });
  }
}

export async function connectMqtt(port: number, onMessage: (topic: string, text: string) => void = () => {}) {
  const calls = new CallHandler<Outbound, Publish | Ack>({ maxId: 65_535, maxInFlight: 1000 });
  const built = pipeline()
    .add(new LengthFieldPrepender(LAYOUT))
    .add(new LengthFieldBasedFrameDecoder(LAYOUT))
    .add(new MqttEncoder())
    .add(new MqttDecoder())
    .add(calls)
    .add((packet, ctx) => {
      if (packet.kind !== 'mqtt.publish') return;
      onMessage(packet.topic, packet.text);
      if (packet.id !== undefined) ctx.write({ kind: 'mqtt.ack', id: packet.id });
    });
  const channel = await connect({ port }, built);
  const codeOf = async (packet: Outbound) => ((await calls.call(packet)) as Ack).code;
  const refusal = await codeOf({ kind: 'mqtt.connect', id: 0 });
  if (refusal) throw new Error(`The broker refused the connection with the code ${refusal}`);
  return {
    /** With QoS 1, it resolves when the broker has the message. */
    publish: (topic: string, text: string, qos: 0 | 1 = 1) =>
      calls.call({ kind: 'mqtt.publish', qos, topic, text }),
    async subscribe(topic: string) {
      if ((await codeOf({ kind: 'mqtt.subscribe', topic })) === REFUSED)
        throw new Error(`The broker refused ${topic}`);
    },
    close() {
      channel.write({ kind: 'mqtt.disconnect' });
      return channel.close();
    },
  };
}

if (isMain(import.meta.url)) {
  const [port = '1883', topic = 'news', text = 'hello'] = process.argv.slice(2);
  const client = await connectMqtt(Number(port));
  await client.publish(topic, text);
  await client.close();
}
