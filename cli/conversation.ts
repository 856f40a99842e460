import { CompositeBuffer } from '../buffer/composite-buffer.js';
import { readLatin1 } from '../buffer/text.js';
import { EmbeddedChannel } from '../channel/embedded-channel.js';
import type { HttpRequestHead } from '../codecs/http/messages.js';
import { DECODER_OPTIONS, StompSubframeDecoder } from '../codecs/stomp/decoder.js';
import { connectedVersion } from '../codecs/stomp/fields.js';
import type { StompFrame } from '../codecs/stomp/messages.js';
import { type Context, kindOf } from '../pipeline/handler.js';
import { pickOptions } from '../support/options.js';
import { recordFixture } from '../testing/check-fixture.js';
import type { Fixture } from '../testing/fixture-format.js';
import { type CodecOptions, makePipeline, PROTOCOLS, type ProtocolName } from '../testing/protocols.js';

export type Side = 'client' | 'server';

export interface Observer {
  onMessage(side: Side, message: unknown): void;
  onError(side: Side, error: Error): void;
}

/** The protocols of the two directions, by any name for the pair. */
export function sidesOf(name: string): Record<Side, ProtocolName> | undefined {
  if (/^http(?:-request|-response)?$/.test(name)) return { client: 'http-request', server: 'http-response' };
  if (/^(?:redis|resp|resp-command)$/.test(name)) return { client: 'resp-command', server: 'resp' };
  return Object.hasOwn(PROTOCOLS, name)
    ? { client: name as ProtocolName, server: name as ProtocolName }
    : undefined;
}

class Direction {
  readonly protocol: ProtocolName;
  readonly options: Record<string, unknown>;
  readonly channel: EmbeddedChannel;
  readonly recorded = new CompositeBuffer();
  isCut = false;
  isTunnel = false;

  constructor(protocol: ProtocolName, options: CodecOptions) {
    this.protocol = protocol;
    this.options = pickOptions(PROTOCOLS[protocol].options, options) as Record<string, unknown>;
    this.channel = new EmbeddedChannel(makePipeline(protocol, this.options));
  }
}

/** Decodes both directions of one connection, each learning from the other what it needs to. */
export class Conversation {
  readonly #directions: Record<Side, Direction>;
  readonly #observer: Observer;
  readonly #maxRecorded: number;

  constructor(
    sides: Record<Side, ProtocolName>,
    options: CodecOptions,
    maxRecorded: number,
    observer: Observer,
  ) {
    // The response decoder reads this list as it grows.
    const methods: string[] = [];
    this.#directions = {
      client: new Direction(sides.client, options),
      server: new Direction(sides.server, { ...options, methods }),
    };
    this.#observer = observer;
    this.#maxRecorded = maxRecorded;
    const { client } = this.#directions;
    if (sides.client === 'http-request') {
      client.channel.pipeline.addAfter('HttpRequestDecoder', {
        onRead(message: unknown, ctx: Context) {
          if (kindOf(message) === 'http.request-head') methods.push((message as HttpRequestHead).method);
          ctx.emit(message);
        },
      });
    }
    for (const side of ['client', 'server'] as const) {
      this.#directions[side].channel.pipeline.addLast({
        onRead: (message) => this.#onMessage(side, message),
        onError: (error) => observer.onError(side, error),
        onEvent(event) {
          if (event.kind === 'http.switch') client.isTunnel = true;
        },
      });
    }
  }

  feed(side: Side, bytes: Uint8Array): void {
    const direction = this.#directions[side];
    if (direction.isTunnel) {
      this.#observer.onMessage(side, bytes);
      return;
    }
    const room = this.#maxRecorded - direction.recorded.writerIndex;
    direction.recorded.gather(bytes.subarray(0, room));
    direction.isCut ||= bytes.length > room;
    direction.channel.writeInbound(bytes);
  }

  end(side: Side): void {
    this.#directions[side].channel.finish();
  }

  /** A fixture for each side that sent anything. */
  toFixtures(name: string): Fixture[] {
    return Object.entries(this.#directions)
      .filter(([, { recorded }]) => recorded.writerIndex > 0)
      .map(([side, { protocol, options, recorded, isCut }]) => {
        const why = `What a ${side} sent through framewright tap${isCut ? `, cut after ${this.#maxRecorded} bytes` : ''}.`;
        const input = readLatin1(recorded.getBytes(0, recorded.writerIndex));
        return recordFixture({
          name: `${name}-${side}`,
          protocol,
          options: Object.keys(options).length > 0 ? options : undefined,
          input,
          why,
        });
      });
  }

  #onMessage(side: Side, message: unknown): void {
    const { client } = this.#directions;
    const frame = message as StompFrame;
    if (side === 'server' && kindOf(message) === 'stomp.frame' && frame.command === 'CONNECTED') {
      client.options.version = connectedVersion(frame.headers);
      const decoder = client.channel.pipeline.get('StompSubframeDecoder') as StompSubframeDecoder;
      if (decoder.version !== client.options.version && !decoder.holdsInput) {
        client.channel.pipeline.replace(
          decoder,
          new StompSubframeDecoder(pickOptions(DECODER_OPTIONS, client.options)),
        );
      }
    }
    this.#observer.onMessage(side, message);
  }
}
