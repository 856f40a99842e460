import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import { PROTOCOLS, type ProtocolRecord } from '../protocols/table.js';
import { show } from '../support/options.js';
import { fromJson, type Json, toJson } from './json.js';

/** A message as JSON, the way that fixtures hold it. A message of any other protocol is a `value`. */
export type MessageRecord =
  ProtocolRecord | { type: 'bytes'; data: ByteString } | { type: 'value'; value: Json };

const FORMATS = [...new Set(Object.values(PROTOCOLS).flatMap(({ records }) => records ?? []))];

export function isRecordType(type: unknown): boolean {
  return type === 'bytes' || type === 'value' || FORMATS.some(({ types }) => types.includes(type as string));
}

/** Turns a message into its record. */
export function toRecord(given: unknown): MessageRecord {
  if (isBytes(given)) return { type: 'bytes', data: readLatin1(given) };
  for (const format of FORMATS) {
    const record = format.toRecord(given);
    if (record) return record as ProtocolRecord;
  }
  return { type: 'value', value: toJson(given) };
}

/** Turns a record back into a message. A record does not say how a null was spelt, so it becomes RESP3's. */
export function fromRecord<Message = unknown>(record: MessageRecord): Message;
export function fromRecord(record: MessageRecord): unknown {
  if (record.type === 'bytes') return fromByteString(record.data);
  if (record.type === 'value') return fromJson(record.value);
  const format = FORMATS.find(({ types }) => types.includes(record.type));
  if (format) return format.fromRecord(record as never);
  throw new TypeError(`${show(record.type)} is not a type of record`);
}
