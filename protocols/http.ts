import { HttpObjectAggregator } from '../aggregators/http-object-aggregator.js';
import { AGGREGATOR_OPTIONS } from '../aggregators/message-aggregator.js';
import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { readLatin1 } from '../buffer/text.js';
import { toHeaders } from '../codecs/http/headers.js';
import {
  type HttpRequest,
  type HttpRequestHead,
  type HttpResponse,
  type HttpResponseHead,
  httpResponse,
  WholeRequest,
  WholeResponse,
} from '../codecs/http/messages.js';
import { REQUEST_DECODER_OPTIONS, RESPONSE_DECODER_OPTIONS } from '../codecs/http/options.js';
import { HttpRequestDecoder } from '../codecs/http/request-decoder.js';
import { HttpResponseDecoder } from '../codecs/http/response-decoder.js';
import { HTTP_RULES } from '../codecs/http/rules.js';
import { type Protocol, type RecordFormat, stage, stages } from './protocol.js';

type Fields = {
  headers: [name: string, value: string][];
  body: ByteString;
  trailers: [name: string, value: string][];
};

export type HttpRecord =
  | ({ type: 'request'; method: string; target: string; version: string } & Fields)
  | ({ type: 'response'; version: string; status: number; reason: string } & Fields);

function fieldsOf({ headers, body, trailers }: HttpRequest | HttpResponse): Fields {
  return { headers: headers.toJSON(), body: readLatin1(body), trailers: trailers.toJSON() };
}

const records: RecordFormat = {
  types: ['request', 'response'],
  toRecord(given): HttpRecord | undefined {
    const message = given as HttpRequest | HttpResponse | undefined;
    if (message?.kind === 'http.request') {
      const { method, target, version } = message;
      return { type: 'request', method, target, version, ...fieldsOf(message) };
    }
    if (message?.kind !== 'http.response') return undefined;
    const { version, status, reason } = message;
    return { type: 'response', version, status, reason, ...fieldsOf(message) };
  },
  fromRecord(record: HttpRecord) {
    const { version, headers, trailers } = record;
    const body = fromByteString(record.body);
    return record.type === 'request'
      ? new WholeRequest({ ...record, headers: toHeaders(headers) }, body, toHeaders(trailers))
      : httpResponse({ version, status: record.status, reason: record.reason, headers, body, trailers });
  },
};

export const HTTP_REQUEST: Protocol = {
  ...stages(
    stage(HttpRequestDecoder, REQUEST_DECODER_OPTIONS),
    stage(HttpObjectAggregator, AGGREGATOR_OPTIONS),
  ),
  rules: HTTP_RULES,
  records,
  sign: {
    pattern: /^[\r\n]*[A-Z-]+ \S+ HTTP\/1\.\d\r?\n/,
    anywhere: /(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) \S{1,8192} HTTP\/1\.[01]\r\n[\w-]+:/,
    description: 'an HTTP request',
  },
  partialOf: (head: HttpRequestHead, body) => new WholeRequest(head, body, toHeaders([])),
  pair: { name: 'http', side: 'client' },
};

export const HTTP_RESPONSE: Protocol = {
  ...stages(
    stage(HttpResponseDecoder, RESPONSE_DECODER_OPTIONS),
    stage(HttpObjectAggregator, AGGREGATOR_OPTIONS),
  ),
  sign: {
    pattern: /^[\r\n]*HTTP\/\d\.\d \d{3}/,
    anywhere: /HTTP\/1\.[01] \d{3}[ -~]{0,128}\r\n[\w-]+:/,
    description: 'an HTTP response',
  },
  partialOf: (head: HttpResponseHead, body) => new WholeResponse(head, body, toHeaders([])),
  pair: { name: 'http', side: 'server' },
};
