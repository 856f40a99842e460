import { PROTOCOLS } from '../protocols/table.js';
import type { Option } from '../support/options.js';
import { flagOf } from './arguments.js';

function describeFlag(name: string, rule: Option<unknown>): string {
  const flag = flagOf(name);
  if (rule.type === 'flag') return rule.fallback ? flag.replace('--', '--no-') : flag;
  if (rule.type === 'list') return `${flag} A,B,...`;
  const choices = /^one of (.*)/.exec(rule.expected)?.[1].replace(/"/g, '').replace(/, /g, '|');
  const usage = `${flag} ${choices ?? (rule.type === 'integer' ? 'N' : 'TEXT')}`;
  if (rule.fallback === undefined && !rule.isRequired) return usage;
  return `${usage.padEnd(35)} ${rule.isRequired ? 'required' : `default ${rule.fallback}`}`;
}

function protocolFlags(): string {
  const groups = new Map<string, string[]>();
  for (const [protocol, { options }] of Object.entries(PROTOCOLS)) {
    const flags = Object.entries(options)
      .map(([name, rule]) => `    ${describeFlag(name, rule)}`)
      .join('\n');
    groups.set(flags, [...(groups.get(flags) ?? []), protocol]);
  }
  return [...groups].map(([flags, protocols]) => `  ${protocols.join(', ')}\n${flags}`).join('\n');
}

export function help(): string {
  return String.raw`Usage:
  framewright decode <protocol> [file] [flags]
  framewright decode [protocol] <capture>... [flags]
  framewright tap <protocol> --listen [HOST:]PORT --to [HOST:]PORT [flags]

decode prints the messages in a file, or in standard input.
  --json             one record a line, as in fixtures
  --hex              the input is hex: digits, a dump (xxd, hexdump -C, od -tx1,
                     Wireshark, Netty), a C array or Node's <Buffer ...>
  --max-shown N      bytes shown of each body, default 64KiB

A pcap or pcapng capture, gzipped or not, is known by its content. decode prints
its conversations, and finds their protocols unless it is given one. Several
files are one capture.
  --partial          with --json, also messages that are unfinished or damaged
  --port N           only the connections with this port; may be repeated
  --connection N     only this connection, by the number that is printed

tap is a proxy that prints both directions, until Ctrl-C. It listens on
127.0.0.1 unless given a host.

For captures and tap, the protocol is http, redis, stomp, websocket or a framing.
  --codec FILE       in place of a protocol: a module that exports client and
                     server, which make the pipeline for what that side sends
  --record FILE      append each direction of each connection to FILE as a fixture
  --max-recorded N   bytes recorded of each direction, default 4MiB
  --show-secrets     print passwords and cookies (--json and --record always have them)
  --max-shown N      bytes shown of each body, in place of a few lines

Protocols and their flags. N may end in KiB, MiB or GiB. TEXT may hold \r, \n,
\t, \0 and \xHH, and --delimiter may be repeated.
${protocolFlags()}

Examples:
  framewright decode traffic.pcap --port 6379 --record bug.jsonl
  tcpdump -i lo -U -w - port 8080 | framewright decode
  framewright decode http-request request.bin
  printf '*2\r\n+OK\r\n:42\r\n' | framewright decode resp --json
  echo 00 02 68 69 | framewright decode length-field --hex --length-field-length 2
  framewright decode delimiter --delimiter '\r\n.\r\n' mail.bin
  framewright tap resp --listen 6380 --to 127.0.0.1:6379 --record redis.jsonl

Exit status: 0 for success, 1 for bad or missing input, 2 for a wrong call.
`;
}
