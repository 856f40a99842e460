import type { AnyHandler } from '../pipeline/channel.js';
import type { PipelineOf } from '../pipeline/pipeline.js';
import type { ProtocolRules } from '../pipeline/protocol-rules.js';
import { type Option, pickOptions } from '../support/options.js';

/** The options of a protocol's decoder and aggregators together. */
export type CodecOptions = Readonly<Record<string, unknown>>;

export type Rules = Readonly<Record<string, Option<unknown>>>;

/** Who sent something. */
export type Side = 'client' | 'server';

/** How a protocol's messages are kept in fixtures. */
export interface RecordFormat {
  /** The `type` of each kind of record. */
  readonly types: readonly string[];
  /** Undefined for a message that is not the protocol's. */
  toRecord(message: unknown): object | undefined;
  fromRecord(record: never): unknown;
}

/** What fixtures, captures and the command need to know of a built-in protocol. */
export interface Protocol {
  readonly options: Rules;
  /** Handlers that read one direction, and write nothing. */
  handlers(options: CodecOptions): AnyHandler[];
  readonly rules?: ProtocolRules;
  readonly records?: RecordFormat;
  /** How its streams start, and what to call them. `anywhere` is sure enough to find a message among other bytes. */
  readonly sign?: { readonly pattern: RegExp; readonly anywhere?: RegExp; readonly description: string };
  /** Where messages come in parts: what to show of one that has only its head and these bytes. */
  partialOf?(head: never, body: Uint8Array): unknown;
  /** A user's protocol has this in place of `handlers`. It may remember something between messages. */
  pipeline?(): PipelineOf;
  /** Where each side speaks a protocol of its own: the name of the pair, and which side this is. */
  readonly pair?: { readonly name: string; readonly side: Side };
  /** Where both sides speak it: which one a stream that starts like this is from. */
  sideOf?(start: string): Side;
  /** The options for reading one side; after an HTTP upgrade, given the headers of the 101. */
  optionsFor?(side: Side, upgrade?: { getAll(name: string): string[] }): CodecOptions;
  /** Where it can carry a byte protocol: the bytes of that in a message, if it has any. */
  payloadOf?(message: unknown): Uint8Array | undefined;
  /** Where WebSocket carries it: the subprotocols that say so. */
  readonly subprotocol?: RegExp;
}

export interface NamedProtocol extends Protocol {
  readonly name: string;
}

type Stage = readonly [make: (options: never) => AnyHandler, rules: Rules];

export function stage(Class: new (options: never) => AnyHandler, rules: Rules): Stage {
  return [(options) => new Class(options), rules];
}

/** Handlers in order, each of which takes its own share of the options. */
export function stages(...list: Stage[]): Pick<Protocol, 'options' | 'handlers'> {
  return {
    options: Object.assign({}, ...list.map(([, rules]) => rules)),
    handlers: (options) => list.map(([make, rules]) => make(pickOptions(rules, options) as never)),
  };
}
