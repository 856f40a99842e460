import { kindOf } from '../pipeline/handler.js';
import { type PipelineOf, pipelineOf } from '../pipeline/pipeline.js';
import { ownsKind, type ProtocolRules } from '../pipeline/protocol-rules.js';
import { readOptions, show } from '../support/options.js';
import { FRAMING, type FramingName } from './framing.js';
import { HTTP_REQUEST, HTTP_RESPONSE, type HttpRecord } from './http.js';
import type { CodecOptions, NamedProtocol, Protocol } from './protocol.js';
import { RESP, RESP_COMMAND } from './redis.js';
import type { RedisRecord } from './redis-records.js';
import { STOMP, type StompRecord } from './stomp.js';
import { TEXT, type TextName } from './text.js';
import { WEBSOCKET, type WebSocketRecord } from './websocket.js';

/** The name of a built-in protocol, in fixtures and on the command line. */
export type ProtocolName =
  'http-request' | 'http-response' | 'resp' | 'resp-command' | 'stomp' | FramingName | 'websocket' | TextName;

export type ProtocolRecord = HttpRecord | RedisRecord | StompRecord | WebSocketRecord;

/** Makes a new pipeline of decoders and aggregators, from a fixture's options. */
export type PipelineFactory = (options: never) => PipelineOf;

/** The one table of built-in protocols. Fixtures, captures and the command know them only from here. */
export const PROTOCOLS: Readonly<Record<ProtocolName, Protocol>> = {
  'http-request': HTTP_REQUEST,
  'http-response': HTTP_RESPONSE,
  resp: RESP,
  'resp-command': RESP_COMMAND,
  stomp: STOMP,
  ...FRAMING,
  websocket: WEBSOCKET,
  ...TEXT,
};

export const NAMED = Object.fromEntries(
  Object.entries(PROTOCOLS).map(([name, protocol]) => [name, { ...protocol, name }]),
) as Readonly<Record<ProtocolName, NamedProtocol>>;

const RULES = Object.values(PROTOCOLS).flatMap(({ rules }) => rules ?? []);

export function rulesFor(message: unknown): ProtocolRules | undefined {
  const kind = kindOf(message);
  return kind === undefined ? undefined : RULES.find((rules) => ownsKind(rules, kind));
}

/** The protocol whose streams start like this. Commands are tried before replies, which can look the same. */
export function recognise(start: string): ProtocolName | undefined {
  const names = (Object.keys(PROTOCOLS) as ProtocolName[]).filter((name) =>
    PROTOCOLS[name].sign?.pattern.test(start),
  );
  return names.find((name) => PROTOCOLS[name].pair?.side === 'client') ?? names[0];
}

export function isProtocolName(name: unknown): name is ProtocolName {
  return typeof name === 'string' && Object.hasOwn(PROTOCOLS, name);
}

/** A new pipeline for a built-in protocol, or from a user's factory. */
export function makePipeline(codec: string | PipelineFactory, options: CodecOptions = {}): PipelineOf {
  if (typeof codec === 'function') return codec(options as never);
  if (!isProtocolName(codec)) {
    throw new TypeError(
      `${show(codec)} is not one of ${Object.keys(PROTOCOLS).join(', ')}; for your own protocol, give its pipeline`,
    );
  }
  readOptions(codec, PROTOCOLS[codec].options, options);
  return pipelineOf(PROTOCOLS[codec].handlers(options));
}
