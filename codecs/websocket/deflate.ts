import type { AnyFlow } from '../../pipeline/flow.js';
import type { Handler } from '../../pipeline/handler.js';

/** The compression of RFC 7692, for a handshake's `deflate` option. One can serve any number of connections. */
export interface WebSocketDeflate {
  readonly name: 'permessage-deflate';
  /** @internal What a client asks for. */
  readonly offer: string;
  /** @internal A server's answer to the first offer that it can take, if there is one. */
  accept(offers: string): { response: string; handler: Handler<AnyFlow> } | undefined;
  /** @internal The handler for what a server has answered, if that is valid. */
  confirm(response: string): Handler<AnyFlow> | undefined;
}

/** The parameters of RFC 7692, 7.1. One with no value has an empty one. */
export type DeflateParameters = ReadonlyMap<string, string>;

const PARAMETER =
  /^(?:((?:server|client)_no_context_takeover|client_max_window_bits)|((?:server|client)_max_window_bits)[ \t]*=[ \t]*("?)([89]|1[0-5])\3)$/;

/** Undefined unless the text is one valid offer or answer of permessage-deflate. */
export function parseDeflate(extension: string): DeflateParameters | undefined {
  const [name, ...texts] = extension
    .toLowerCase()
    .split(';')
    .map((text) => text.trim());
  const parameters = new Map<string, string>();
  for (const text of texts) {
    const [, flag, valued, , value = ''] = PARAMETER.exec(text) ?? [];
    if (!(flag ?? valued) || parameters.has(flag ?? valued)) return undefined;
    parameters.set(flag ?? valued, value);
  }
  return name === 'permessage-deflate' ? parameters : undefined;
}
