import { type Datagram, datagramAt, ETHERNET, IPV4, IPV6, short } from './layers.js';

const IP_IN_IP = 4;
const UDP = 17;
const IPV6_IN_IP = 41;
const GRE = 47;
const UDP_HEADER = 8;
/** The second is Linux's default. */
const VXLAN_PORTS = [4789, 8472];
const GENEVE_PORT = 6081;
/** By GRE's type: the length of the header that mirrored traffic (ERSPAN) has before Ethernet's. */
const MIRRORS: Readonly<Record<number, number>> = { 35006: 8, 8939: 12 };
const GRE_SEQUENCE = 0x10;

const PROTOCOLS: Readonly<Record<number, string>> = {
  1: 'ICMP',
  2: 'IGMP',
  50: 'IPsec (capture inside the tunnel)',
  58: 'ICMP',
  132: 'SCTP',
};
const UDP_SERVICES: Readonly<Record<number, string>> = {
  443: ' (QUIC; turn HTTP/3 off, and capture where it is not encrypted)',
  1194: ' (OpenVPN; capture inside the tunnel)',
  4500: ' (IPsec; capture inside the tunnel)',
  51820: ' (WireGuard; capture inside the tunnel)',
};

/** What a datagram that is not TCP's carries: another, or else a name for what is passed over. */
export function unwrap({ protocol, payload: bytes, cutLength }: Datagram): Datagram | string {
  const frame = { bytes, cutLength };
  if (protocol === IP_IN_IP) return datagramAt(frame, 0, IPV4);
  if (protocol === IPV6_IN_IP) return datagramAt(frame, 0, IPV6);
  if (protocol === GRE) {
    // RFC 2890: a word each for the checksum, the key and the sequence number.
    const start = 4 + 4 * [0x80, 0x20, GRE_SEQUENCE].filter((bit) => bytes[0] & bit).length;
    const mirror = MIRRORS[short(bytes, 2)];
    if (mirror)
      return datagramAt(frame, start + (bytes[0] & GRE_SEQUENCE || mirror > 8 ? mirror : 0), ETHERNET);
    return datagramAt(frame, start, short(bytes, 2));
  }
  if (protocol !== UDP) return PROTOCOLS[protocol] ?? `IP protocol ${protocol}`;
  const [from, to] = [short(bytes, 0), short(bytes, 2)];
  // RFC 7348, 5 and RFC 8926, 3.4.
  if (VXLAN_PORTS.includes(to)) return datagramAt(frame, UDP_HEADER + 8, ETHERNET);
  if (to === GENEVE_PORT)
    return datagramAt(frame, UDP_HEADER + 8 + 4 * (bytes[UDP_HEADER] & 0x3f), short(bytes, UDP_HEADER + 2));
  const port = UDP_SERVICES[from] ? from : UDP_SERVICES[to] ? to : Math.min(from, to);
  return `UDP port ${port}${UDP_SERVICES[port] ?? ''}`;
}
