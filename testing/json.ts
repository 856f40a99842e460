import { fromByteString } from '../buffer/byte-string.js';
import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';

/** What the record of any other message holds. */
export type Json = null | boolean | number | string | Json[] | { [name: string]: Json };

function hasAccessors(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) ?? Object.prototype;
  return (
    prototype !== Object.prototype &&
    Object.values(Object.getOwnPropertyDescriptors(prototype)).some(({ get }) => get)
  );
}

/** A value of a user's own protocol as JSON. What JSON lacks becomes an object with one `$` key. */
export function toJson(value: unknown): Json {
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
  if (typeof value === 'number') return value + 0;
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value !== 'object' || value === null) return null;
  if (isBytes(value)) return { $bytes: readLatin1(value) };
  if (value instanceof ArrayBuffer) return toJson(new Uint8Array(value));
  if (value instanceof DataView)
    return toJson(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  if (value instanceof Map) return { $map: toJson([...value]) };
  if (value instanceof Set) return { $set: toJson([...value]) };
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Error) return { $error: value.message };
  if ('toJSON' in value && typeof value.toJSON === 'function') return toJson(value.toJSON());
  if (Symbol.iterator in value) return Array.from(value as Iterable<unknown>, toJson);
  const fields = Object.entries(value).filter(
    ([, field]) => field !== undefined && typeof field !== 'function',
  );
  if (fields.length === 0 && hasAccessors(value)) {
    throw new TypeError(`A ${value.constructor.name} has no fields to record; give it a toJSON method`);
  }
  return Object.fromEntries(
    fields.map(([name, field]) => [name.startsWith('$') ? `$${name}` : name, toJson(field)]),
  );
}

export function fromJson(json: Json): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(fromJson);
  if ('$bigint' in json) return BigInt(json.$bigint as string);
  if ('$number' in json) return Number(json.$number);
  if ('$bytes' in json) return fromByteString(json.$bytes as string);
  if ('$map' in json) return new Map(fromJson(json.$map) as [unknown, unknown][]);
  if ('$set' in json) return new Set(fromJson(json.$set) as unknown[]);
  if ('$date' in json) return new Date((json.$date as string | null) ?? Number.NaN);
  if ('$error' in json) return new Error(json.$error as string);
  return Object.fromEntries(
    Object.entries(json).map(([name, field]) => [name.replace(/^\$/, ''), fromJson(field)]),
  );
}

/** JSON has no need to escape these, but a terminal would act on them and an editor might change them. */
const INVISIBLE = /[\u007f-\u00a0\u00ad\u2028\u2029\ufeff\p{Bidi_Control}]/gu;

function escapeInvisible(json: string): string {
  if (!/[^ -~]/.test(json)) return json;
  return json.replace(
    INVISIBLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One line of JSON that is safe to print. Unlike `JSON.stringify` it takes any depth. */
export function stringify(root: unknown): string {
  try {
    return escapeInvisible(JSON.stringify(root ?? null));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return escapeInvisible(stringifyDeep(root));
  }
}

function stringifyDeep(root: unknown): string {
  let text = '';
  // Strings on the stack are punctuation; values are wrapped.
  const stack: (string | [unknown])[] = [[root]];
  for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
    const value = next[0];
    if (typeof next === 'string') text += next;
    else if (typeof value !== 'object' || value === null) text += JSON.stringify(value ?? null);
    else {
      const isList = Array.isArray(value);
      const members = Object.entries(value).filter(([, member]) => isList || member !== undefined);
      text += isList ? '[' : '{';
      stack.push(isList ? ']' : '}');
      for (let index = members.length - 1; index >= 0; index--) {
        stack.push(
          [members[index][1]],
          (index > 0 ? ',' : '') + (isList ? '' : `${JSON.stringify(members[index][0])}:`),
        );
      }
    }
  }
  return text;
}
