import { flag, integer, milliseconds, type Option, type Options } from '../../support/options.js';
import { TOKEN } from './grammar.js';

/** The limits of every HTTP decoder and codec. */
export interface HttpLimits {
  /** The start line without its line end; also a chunk-size line, and empty lines before a message. Default 8 KiB. */
  maxInitialLineLength?: number | undefined;
  /** A whole head, from its start line to its empty line; also the trailers. Default 16 KiB. */
  maxHeaderSize?: number | undefined;
  /** The fields of a head; also of the trailers. Default 256. */
  maxHeaderCount?: number | undefined;
}

/** Options of `HttpRequestEncoder`. */
export interface HttpRequestEncoderOptions {
  /** Whether an HTTP/1.1 request without Host is refused. Default true. */
  requireHost?: boolean | undefined;
}

/** Options of `HttpRequestDecoder`. */
export interface HttpRequestDecoderOptions extends HttpLimits, HttpRequestEncoderOptions {
  /** Whether LF alone may end a line of the head or the trailers. Default false. */
  allowBareLf?: boolean | undefined;
}

/** Options of `HttpResponseEncoder`. */
export interface HttpResponseEncoderOptions {
  /** The methods of the requests that are answered, in order. After the last, GET is assumed. */
  methods?: readonly string[] | undefined;
}

/** How responses are read. */
export interface HttpResponseReading extends HttpLimits {
  /**
   * Whether to take what odd servers send: chunked twice or on HTTP/1.0, a length beside a transfer coding, a
   * header line with a bad name, which is skipped, and ICY and RTSP status lines. Default false.
   */
  lenient?: boolean | undefined;
}

/** Options of `HttpResponseDecoder`. */
export interface HttpResponseDecoderOptions extends HttpResponseReading, HttpResponseEncoderOptions {}

/** Options of `HttpServerCodec`. A timeout is in milliseconds, and 0 turns it off. */
export interface HttpServerCodecOptions extends HttpRequestDecoderOptions {
  /** For a head, from its first byte. Default 30 s. */
  headTimeout?: number | undefined;
  /** For each 16 KiB of a request's body, while the application is reading. Default 60 s. */
  bodyTimeout?: number | undefined;
  /** For a connection with no request under way. Default 75 s. */
  idleTimeout?: number | undefined;
  /** Whether a final response that has no Date is given one. Default true. */
  addDate?: boolean | undefined;
}

/** Options of `HttpClientCodec`. */
export interface HttpClientCodecOptions extends HttpResponseReading, HttpRequestEncoderOptions {
  /** How many milliseconds a body waits for the 100 that its request expects. Default 1 s. */
  continueTimeout?: number | undefined;
}

const maxInitialLineLength = integer(8 * 1024, 1);
const maxHeaderSize = integer(16 * 1024, 1);
const maxHeaderCount = integer(256);
const requireHost = flag(true);
const lenient = flag(false);
const methods: Option<readonly string[]> = {
  type: 'list',
  expected: 'a list of method names',
  fallback: [],
  accepts: (value) =>
    Array.isArray(value) && value.every((method) => typeof method === 'string' && TOKEN.test(method)),
};

export const REQUEST_ENCODER_OPTIONS: Options<HttpRequestEncoderOptions> = { requireHost };
export const RESPONSE_ENCODER_OPTIONS: Options<HttpResponseEncoderOptions> = { methods };

export const REQUEST_DECODER_OPTIONS: Options<HttpRequestDecoderOptions> = {
  maxInitialLineLength,
  maxHeaderSize,
  maxHeaderCount,
  requireHost,
  allowBareLf: flag(false),
};

export const RESPONSE_DECODER_OPTIONS: Options<HttpResponseDecoderOptions> = {
  maxInitialLineLength,
  maxHeaderSize,
  maxHeaderCount,
  methods,
  lenient,
};

export const SERVER_OPTIONS: Options<HttpServerCodecOptions> = {
  ...REQUEST_DECODER_OPTIONS,
  headTimeout: milliseconds(30_000),
  bodyTimeout: milliseconds(60_000),
  idleTimeout: milliseconds(75_000),
  addDate: flag(true),
};

export const CLIENT_OPTIONS: Options<HttpClientCodecOptions> = {
  maxInitialLineLength,
  maxHeaderSize,
  maxHeaderCount,
  requireHost,
  lenient,
  continueTimeout: milliseconds(1000),
};
