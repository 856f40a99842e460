import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import { toHeaders } from '../codecs/http/headers.js';
import { type HttpRequest, type HttpResponse, httpResponse, WholeRequest } from '../codecs/http/messages.js';
import { Bulk, type RedisMessage, Verbatim } from '../codecs/redis/messages.js';
import { narrow } from '../codecs/redis/numbers.js';
import type { StompCommand } from '../codecs/stomp/grammar.js';
import { type StompFrame, stompFrame } from '../codecs/stomp/messages.js';
import { kindOf } from '../pipeline/handler.js';
import { show } from '../support/options.js';
import { type ByteString, fromByteString } from './byte-string.js';
import { fromJson, type Json, toJson } from './json.js';

type Pairs = [name: string, value: string][];
type Entries = [key: RedisRecord, value: RedisRecord][];

type HttpRecord = {
  version: string;
  headers: Pairs;
  body: ByteString;
  trailers: Pairs;
};

/** The record of a RESP value. */
export type RedisRecord = { attributes?: Entries } & (
  | { type: 'simple' | 'error' | 'bulk-error' | 'integer' | 'bignum' | 'double' | 'bulk'; value: string }
  | { type: 'boolean'; value: boolean }
  | { type: 'null' }
  | { type: 'verbatim'; format: string; value: ByteString }
  | { type: 'array' | 'set' | 'push'; items: RedisRecord[] }
  | { type: 'map'; entries: Entries }
);

/** A message as JSON, the way that fixtures hold it. A message of any other protocol is a `value`. */
export type MessageRecord =
  | ({ type: 'request'; method: string; target: string } & HttpRecord)
  | ({ type: 'response'; status: number; reason: string } & HttpRecord)
  | RedisRecord
  | { type: 'frame'; command: string; headers: Pairs; body: ByteString }
  | { type: 'bytes'; data: ByteString }
  | { type: 'value'; value: Json };

const REDIS_TYPES =
  /^(?:simple|error|bulk-error|integer|bignum|double|bulk|boolean|null|verbatim|array|set|push|map)$/;

export function isRecordType(type: unknown): boolean {
  return (
    typeof type === 'string' &&
    (REDIS_TYPES.test(type) || /^(?:request|response|frame|bytes|value)$/.test(type))
  );
}

interface Tree<Node> {
  readonly items?: readonly Node[];
  readonly entries?: readonly (readonly Node[])[];
  readonly attributes?: readonly (readonly Node[])[];
}

/** Copies a RESP tree of any depth. `convert` makes each node, without its children. */
function mapTree<From extends Tree<From>, To extends object>(root: From, convert: (node: From) => To): To {
  const unvisited: [From, To][] = [];
  const visit = (node: From): To => {
    const copy = convert(node);
    unvisited.push([node, copy]);
    return copy;
  };
  const result = visit(root);
  for (let next = unvisited.pop(); next; next = unvisited.pop()) {
    const [{ items, entries, attributes }, copy] = next;
    if (items) Object.assign(copy, { items: items.map(visit) });
    if (entries) Object.assign(copy, { entries: entries.map((pair) => pair.map(visit)) });
    if (attributes) Object.assign(copy, { attributes: attributes.map((pair) => pair.map(visit)) });
  }
  return result;
}

function toRedisNode(message: RedisMessage): object {
  const type = message.kind.slice('redis.'.length);
  if (message.kind === 'redis.verbatim')
    return { type, format: message.format, value: readLatin1(message.value) };
  if (message.kind === 'redis.bulk') return { type, value: readLatin1(message.value) };
  if (message.kind === 'redis.boolean') return { type, value: message.value };
  return 'value' in message ? { type, value: String(message.value) } : { type };
}

function fromRedisNode(record: RedisRecord): object {
  const kind = `redis.${record.type}`;
  switch (record.type) {
    case 'bulk':
      return new Bulk(fromByteString(record.value));
    case 'verbatim':
      return new Verbatim(record.format, fromByteString(record.value));
    case 'integer':
      return { kind, value: narrow(BigInt(record.value)) };
    case 'bignum':
      return { kind, value: BigInt(record.value) };
    case 'double':
      return { kind, value: Number(record.value) };
    case 'null':
      return { kind, form: 'null' };
    default:
      if (!REDIS_TYPES.test(record.type)) throw new TypeError(`${show(record.type)} is not a type of record`);
      return 'value' in record ? { kind, value: record.value } : { kind };
  }
}

function httpFields({ headers, body, trailers }: HttpRequest | HttpResponse): Omit<HttpRecord, 'version'> {
  return { headers: headers.toJSON(), body: readLatin1(body), trailers: trailers.toJSON() };
}

/** Turns a message into its record. */
export function toRecord(given: unknown): MessageRecord {
  if (isBytes(given)) return { type: 'bytes', data: readLatin1(given) };
  const message = given as HttpRequest | HttpResponse | StompFrame;
  const kind = String(kindOf(given));
  if (kind.startsWith('redis.') && REDIS_TYPES.test(kind.slice('redis.'.length))) {
    return mapTree(given as RedisMessage, toRedisNode) as RedisRecord;
  }
  switch (message?.kind) {
    case 'http.request':
      return {
        type: 'request',
        method: message.method,
        target: message.target,
        version: message.version,
        ...httpFields(message),
      };
    case 'http.response':
      return {
        type: 'response',
        version: message.version,
        status: message.status,
        reason: message.reason,
        ...httpFields(message),
      };
    case 'stomp.frame':
      return {
        type: 'frame',
        command: message.command,
        headers: message.headers.toJSON(),
        body: readLatin1(message.body),
      };
    default:
      return { type: 'value', value: toJson(given) };
  }
}

/** Turns a record back into a message. A record does not say how a null was spelt, so it becomes RESP3's. */
export function fromRecord<Message = unknown>(record: MessageRecord): Message;
export function fromRecord(record: MessageRecord): unknown {
  switch (record.type) {
    case 'request':
      return new WholeRequest(
        { ...record, headers: toHeaders(record.headers) },
        fromByteString(record.body),
        toHeaders(record.trailers),
      );
    case 'response': {
      const { version, status, reason, headers, trailers } = record;
      return httpResponse({ version, status, reason, headers, body: fromByteString(record.body), trailers });
    }
    case 'frame': {
      const contentLength = record.headers.some(([name]) => name === 'content-length');
      return stompFrame({
        command: record.command as StompCommand,
        headers: record.headers,
        body: fromByteString(record.body),
        contentLength,
      });
    }
    case 'bytes':
      return fromByteString(record.data);
    case 'value':
      return fromJson(record.value);
    default:
      return mapTree(record, fromRedisNode);
  }
}
