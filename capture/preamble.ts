// biome-ignore-all lint/suspicious/noControlCharactersInRegex: these patterns match bytes

/** What a proxy and its client say before the stream itself. */
export interface Preamble {
  readonly name: string;
  /** How much of the client's stream it takes, and of the server's. */
  readonly lengths: readonly [number, number];
}

const PROXY_2 = '\r\n\r\n\0\r\nQUIT\n';
const LONGEST_PROXY_LINE = 107;
const NAME_AND_PASSWORD = 2;

/** The first bytes that a preamble may have. */
export const PREAMBLE_STARTS: readonly number[] = [0x50, 0x0d, 4, 5];

/** Where a request or a reply of SOCKS 5 ends (RFC 1928, 4 and 6). NaN until that is known. */
function endOfSocksAddress(text: string, at: number): number {
  const type = text.charCodeAt(at + 3);
  return at + 6 + (type === 1 ? 4 : type === 4 ? 16 : 1 + text.charCodeAt(at + 4));
}

function socks5Lengths(client: string, server: string): [number, number] {
  let [own, other] = [2 + client.charCodeAt(1), 2];
  if (server.charCodeAt(1) === NAME_AND_PASSWORD) {
    own += 2 + client.charCodeAt(own + 1);
    own += 1 + client.charCodeAt(own);
    other += 2;
  }
  return [endOfSocksAddress(client, own), endOfSocksAddress(server, other)];
}

function guess(client: string, server: string): Preamble | undefined {
  if (PROXY_2.startsWith(client.slice(0, PROXY_2.length)))
    return { name: 'a PROXY header', lengths: [16 + 256 * client.charCodeAt(14) + client.charCodeAt(15), 0] };
  if (/^PROXY (?:TCP[46]|UNKNOWN)/.test(client)) {
    const length = client.slice(0, LONGEST_PROXY_LINE).indexOf('\n') + 1;
    return { name: 'a PROXY header', lengths: [length || Number.NaN, 0] };
  }
  // An address of 0.0.0.x means that a host's name follows the user's (SOCKS 4a).
  const socks4 = /^\x04\x01..(?:\0\0\0[^\0][ -~]*\0[!-~]+\0|(?!\0\0\0)....[ -~]*\0)/s.exec(client);
  if (socks4 && /^(?:$|\0(?:$|[Z-\]]))/.test(server))
    return { name: 'SOCKS 4', lengths: [socks4[0].length, 8] };
  const afterGreeting = client.slice(2 + client.charCodeAt(1));
  if (
    /^\x05[\x01-\x09][\0-\x09]/.test(client) &&
    /^(?:$|[\x01\x05])/.test(afterGreeting) &&
    /^(?:$|\x05[\0\x02])/.test(server)
  )
    return { name: 'SOCKS 5', lengths: socks5Lengths(client, server) };
  return undefined;
}

/** From the start of both streams, with a character for each byte. `unsure` means that it takes more. */
export function preambleOf(client: string, server: string): Preamble | 'unsure' | undefined {
  const found = guess(client, server);
  if (!found) return undefined;
  return found.lengths[0] <= client.length && found.lengths[1] <= server.length ? found : 'unsure';
}
