import { withoutByteFields } from '../codecs/http/fields.js';
import { listMembers, trimBlanks } from '../codecs/http/grammar.js';
import type { HttpHeaders } from '../codecs/http/headers.js';

/** A content coding that can be produced. */
export type ContentCoding = 'br' | 'gzip' | 'deflate';

const WEIGHT = /^q=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?)$/;
const COMPRESSED_TYPE =
  /^(?:image\/(?!svg|bmp|x-icon|vnd\.microsoft\.icon)|audio\/|video\/|font\/woff|application\/(?:[^;]*\+zip|(?:x-)?(?:zip|gzip|bzip2?|xz|zstd|7z-compressed|rar-compressed)|vnd\.rar|pdf)\b)/i;

/** The offered coding that Accept-Encoding weighs highest, the earlier winning a tie (RFC 9110, 12.5.3). */
export function chooseCoding(
  accepted: readonly string[],
  offered: readonly ContentCoding[],
): ContentCoding | undefined {
  const weights = new Map<string, number>();
  for (const member of listMembers(accepted)) {
    const [name, weight = 'q=1'] = member.split(';').map((part) => trimBlanks(part));
    weights.set(name === 'x-gzip' ? 'gzip' : name, Number(WEIGHT.exec(weight)?.[1] ?? 0));
  }
  const weightOf = (coding: string): number => weights.get(coding) ?? weights.get('*') ?? 0;
  const best = offered.reduce((leader, coding) => (weightOf(coding) > weightOf(leader) ? coding : leader));
  return weightOf(best) > 0 && weightOf(best) >= (weights.get('identity') ?? 0) ? best : undefined;
}

/** Whether a response's fields allow compression, and it would do any good. */
export function isCompressible(headers: HttpHeaders): boolean {
  if (headers.has('content-encoding') || headers.has('content-range')) return false;
  if (listMembers(headers.getAll('cache-control')).includes('no-transform')) return false;
  return !COMPRESSED_TYPE.test(headers.get('content-type') ?? '');
}

export function withVary(headers: HttpHeaders): HttpHeaders {
  const varies = listMembers(headers.getAll('vary'));
  if (varies.includes('*') || varies.includes('accept-encoding')) return headers;
  return headers.with('Vary', [...headers.getAll('vary'), 'Accept-Encoding'].join(', '));
}

export function withCoding(headers: HttpHeaders, coding: ContentCoding): HttpHeaders {
  return withoutByteFields(headers).append('Content-Encoding', coding);
}

/**
 * A 304 has the ETag that the 200 would have had (RFC 9110, 15.4.5), which is weak if that is compressed. Only a
 * client that holds the strong one shows that it is not.
 */
export function withCachedTag(headers: HttpHeaders, ifNoneMatch: string): HttpHeaders {
  const tag = headers.get('etag');
  if (!tag?.startsWith('"')) return headers;
  const holdsStrong = ifNoneMatch.includes(tag) && !ifNoneMatch.includes(`W/${tag}`);
  return holdsStrong ? headers : headers.with('ETag', `W/${tag}`);
}
