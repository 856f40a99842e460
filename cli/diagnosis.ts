import { startsTlsRecord } from '../buffer/sniff.js';
import { readLatin1 } from '../buffer/text.js';
import type { CodecError } from '../pipeline/codec-error.js';
import { PROTOCOLS, recognise } from '../protocols/table.js';

const ORIGINAL = 'use the original capture, or save it again as it was';

/** The signs of an editor that has saved bytes as text. */
export function changedEncoding(start: Uint8Array, isTextProtocol: boolean): string | undefined {
  const text = readLatin1(start);
  if (text.startsWith('\xef\xbb\xbf'))
    return `The input starts with a UTF-8 byte order mark (BOM), which some editors add; ${ORIGINAL}.`;
  if (/^(?:\xff\xfe\0\0|\0\0\xfe\xff)/.test(text))
    return `The input is UTF-32 text, not bytes as they were sent; ${ORIGINAL}.`;
  const isUnmarked = isTextProtocol
    ? /^(?:(?:[\n\r -~]\0){3}|(?:\0[\n\r -~]){3})/.test(text)
    : /^(?:(?:[ -~]\0){8}|(?:\0[ -~]){8})/.test(text);
  if (
    isUnmarked ||
    (/^(?:\xff\xfe|\xfe\xff)/.test(text) && (isTextProtocol || /^..(?:.\0.\0|\0.\0.)/s.test(text)))
  )
    return `The input is UTF-16 text, as some editors and PowerShell write it; ${ORIGINAL}.`;
  return undefined;
}

/** What the input seems to be, if that is not what it was decoded as. */
export function otherProtocol(start: Uint8Array, protocol: string): string | undefined {
  const text = readLatin1(start);
  const name = recognise(text);
  if (name === protocol || (name === 'resp-command' && protocol === 'resp')) return undefined;
  if (name)
    return `The input looks like ${PROTOCOLS[name].sign?.description}; try: framewright decode ${name}`;
  if (startsTlsRecord(start)) return 'The input looks like TLS; capture the traffic before it is encrypted.';
  if (text.startsWith('\x1f\x8b')) return 'The input looks like a gzip file; unpack it first.';
  if (text.startsWith('PRI * HTTP/2'))
    return 'The input looks like HTTP/2, which framewright does not decode.';
  if (/^(?:(?:0x)?[0-9a-f]{2}[\s,:]*){4,}(?:0x)?[0-9a-f]?$/i.test(text))
    return 'The input looks like hex text; try --hex.';
  if (text.startsWith('\0\0') && start[2] < 16 && protocol !== 'length-field')
    return 'The input looks like length-prefixed frames; try: framewright decode length-field';
  return undefined;
}

/** The signs of an editor that has changed line ends. `rest` is the input from the error on. */
export function changedLineEnds(
  error: CodecError,
  start: Uint8Array,
  rest: Uint8Array,
  protocol: string,
): string | undefined {
  // These take any line ends.
  if (/^(?:json|sse|text-lines)/.test(protocol)) return undefined;
  const text = readLatin1(start);
  if (/^\r?\n$/.test(readLatin1(rest)) && (text.includes('\r\n') || !/bare-lf$/.test(error.code)))
    return 'The input ends with an extra line end, which editors and echo add.';
  if (
    /bare-lf$/.test(error.code) ||
    (/^(?:http\.(?:bad-chunk|truncated)|redis\.bad-string-end)/.test(error.code) && /^[^\r]*\n/.test(text))
  ) {
    return `The input has LF line ends where the protocol has CRLF, as if an editor had converted them; ${ORIGINAL}.`;
  }
  if (
    error.kind === 'malformed' &&
    /^[^\n]*\r[^\n]*\r[^\n]*$/.test(text) &&
    /^(?:http|resp|stomp)/.test(protocol)
  ) {
    return `The input has CR line ends, as if an editor had converted them; ${ORIGINAL}.`;
  }
  if (error.code === 'stomp.missing-nul' && /^[A-Z]+\r\n/.test(text)) {
    return `The input has CRLF line ends; if an editor converted them, the bodies are longer than content-length says.`;
  }
  return undefined;
}

/** A likely cause when the input itself shows none. */
export function missingFlag(error: CodecError, protocol: string): string | undefined {
  if (protocol === 'length-field')
    return 'If the layout is wrong, see --length-field-length, --length-field-offset, --length-adjustment and --byte-order.';
  if (error.code === 'redis.bad-type' && error.offset === 0)
    return 'If these are inline commands, try: framewright decode resp-command';
  // A reply to HEAD looks like one whose body is missing.
  const mayBeReplyToHead =
    protocol === 'http-response' &&
    (error.code === 'http.truncated' || error.code === 'http.bad-status-line');
  return mayBeReplyToHead
    ? 'If a response answers HEAD or CONNECT, list the requests: --methods HEAD,GET'
    : undefined;
}
