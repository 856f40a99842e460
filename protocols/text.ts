import { LINE_DECODER_OPTIONS, LineBasedFrameDecoder } from '../codecs/framing/line.js';
import { CONTENT_LENGTH_OPTIONS, ContentLengthFrameDecoder } from '../codecs/text/content-length.js';
import { JsonCodec } from '../codecs/text/json-codec.js';
import { JSON_OBJECT_OPTIONS, JsonObjectDecoder } from '../codecs/text/json-object-decoder.js';
import { SSE_OPTIONS, SseDecoder } from '../codecs/text/sse-decoder.js';
import type { SseComment, SseEvent } from '../codecs/text/sse-messages.js';
import { StringDecoder } from '../codecs/text/string-decoder.js';
import type { AnyHandler } from '../pipeline/channel.js';
import type { Context } from '../pipeline/handler.js';
import type { ProtocolRules } from '../pipeline/protocol-rules.js';
import { type Protocol, stage, stages } from './protocol.js';

export type TextName = 'sse' | 'json-lines' | 'json' | 'content-length' | 'text-lines';

/** A value may have any `kind`, such as `http.request` in a log, so the tools get it in a wrapper. */
class JsonValue {
  readonly kind = 'json.value';
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }

  toJSON(): unknown {
    return this.value;
  }
}

const JSON_RULES: ProtocolRules = {
  name: 'json',
  describe: (message) => (message instanceof JsonValue ? { text: JSON.stringify(message) } : undefined),
};

const SSE_RULES: ProtocolRules<SseEvent | SseComment> = {
  name: 'sse',
  describe(message) {
    if (message.kind === 'sse.comment') return { title: `: ${message.text}` };
    const data = message.data.split('\n').map((line) => ['data', line] as const);
    return {
      title: `event: ${message.type}`,
      headers: message.lastEventId ? [['id', message.lastEventId], ...data] : data,
    };
  },
};

function wrapValue(value: unknown, ctx: Context): void {
  ctx.emit(new JsonValue(value));
}

function followedBy(framing: Protocol, make: () => AnyHandler[]): Protocol {
  return { options: framing.options, handlers: (options) => [...framing.handlers(options), ...make()] };
}

function json(framing: Protocol): Protocol {
  return { ...followedBy(framing, () => [new JsonCodec(), wrapValue as AnyHandler]), rules: JSON_RULES };
}

const { maxFrameLength, allowBareCr } = LINE_DECODER_OPTIONS;

/** Files often lack their last line end. */
const LINES = stages([
  (options: object) => new LineBasedFrameDecoder({ ...options, allowUnterminated: true }),
  { maxFrameLength, allowBareCr },
]);

export const TEXT: Readonly<Record<TextName, Protocol>> = {
  sse: { ...stages(stage(SseDecoder, SSE_OPTIONS)), rules: SSE_RULES as ProtocolRules },
  'json-lines': json(LINES),
  json: json(stages(stage(JsonObjectDecoder, JSON_OBJECT_OPTIONS))),
  'content-length': stages(stage(ContentLengthFrameDecoder, CONTENT_LENGTH_OPTIONS)),
  'text-lines': followedBy(LINES, () => [new StringDecoder()]),
};
