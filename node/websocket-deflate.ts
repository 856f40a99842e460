import { type DeflateParameters, parseDeflate, type WebSocketDeflate } from '../codecs/websocket/deflate.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { WebSocketCompression } from './websocket-compression.js';

/** Options of `perMessageDeflate`. */
export interface PerMessageDeflateOptions {
  /** A whole message of fewer bytes is sent as it is. Default 256. */
  threshold?: number | undefined;
  /** zlib's level, from 1, the fastest, to 9, the smallest. Default 6. */
  level?: number | undefined;
}

const OPTIONS: Options<PerMessageDeflateOptions> = { threshold: integer(256, 1), level: integer(6, 1, 9) };
const LARGEST_WINDOW_BITS = 15;
/** zlib cannot do 8, but with 9 it never reaches further back than 8 allows. */
const SMALLEST_WINDOW_BITS = 9;

/**
 * Compression for WebSocket (RFC 7692), as the `deflate` option of either handshake.
 *
 * @example
 * new WebSocketServerHandshake(chatPipeline, { deflate: perMessageDeflate() });
 */
export function perMessageDeflate(options?: PerMessageDeflateOptions): WebSocketDeflate {
  const settings = readOptions('perMessageDeflate', OPTIONS, options);
  const handlerFor = (parameters: DeflateParameters, side: string, peer: string): WebSocketCompression =>
    new WebSocketCompression({
      ...settings,
      windowBits: Math.max(
        SMALLEST_WINDOW_BITS,
        Number(parameters.get(`${side}_max_window_bits`) ?? LARGEST_WINDOW_BITS),
      ),
      keepsWindow: !parameters.has(`${peer}_no_context_takeover`),
    });
  return {
    name: 'permessage-deflate',
    offer: 'permessage-deflate; client_no_context_takeover; client_max_window_bits',
    accept(offers) {
      const offer = offers.split(',').map(parseDeflate).find(Boolean);
      if (!offer) return undefined;
      const response = ['permessage-deflate', 'server_no_context_takeover'];
      if (offer.has('client_no_context_takeover')) response.push('client_no_context_takeover');
      if (offer.has('server_max_window_bits'))
        response.push(`server_max_window_bits=${offer.get('server_max_window_bits')}`);
      return { response: response.join('; '), handler: handlerFor(offer, 'server', 'client') };
    },
    confirm(response) {
      const answer = parseDeflate(response);
      return answer && answer.get('client_max_window_bits') !== ''
        ? handlerFor(answer, 'client', 'server')
        : undefined;
    },
  };
}
