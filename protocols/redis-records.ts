import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { readLatin1 } from '../buffer/text.js';
import { Bulk, type RedisMessage, Verbatim } from '../codecs/redis/messages.js';
import { narrow } from '../codecs/redis/numbers.js';
import { kindOf } from '../pipeline/handler.js';
import { show } from '../support/options.js';
import type { RecordFormat } from './protocol.js';

type Entries = [key: RedisRecord, value: RedisRecord][];

/** The record of a RESP value. */
export type RedisRecord = { attributes?: Entries } & (
  | { type: 'simple' | 'error' | 'bulk-error' | 'integer' | 'bignum' | 'double' | 'bulk'; value: string }
  | { type: 'boolean'; value: boolean }
  | { type: 'null' }
  | { type: 'verbatim'; format: string; value: ByteString }
  | { type: 'array' | 'set' | 'push'; items: RedisRecord[] }
  | { type: 'map'; entries: Entries }
);

const TYPES =
  'simple error bulk-error integer bignum double bulk boolean null verbatim array set push map'.split(' ');
const KINDS = new Set<unknown>(TYPES.map((type) => `redis.${type}`));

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
      if (!TYPES.includes(record.type)) throw new TypeError(`${show(record.type)} is not a type of record`);
      return 'value' in record ? { kind, value: record.value } : { kind };
  }
}

export const REDIS_RECORDS: RecordFormat = {
  types: TYPES,
  toRecord: (message) =>
    KINDS.has(kindOf(message)) ? mapTree(message as RedisMessage, toRedisNode) : undefined,
  fromRecord: (record: RedisRecord) => mapTree(record, fromRedisNode),
};
