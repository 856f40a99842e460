import { isRequired, type Option } from '../support/options.js';
import { PROTOCOLS } from '../testing/protocols.js';
import { flagOf } from './arguments.js';

function describeFlag(name: string, rule: Option<unknown>): string {
  const flag = flagOf(name);
  if (rule.type === 'flag') return rule.fallback ? flag.replace('--', '--no-') : flag;
  if (rule.type === 'list') return `${flag} A,B,...`;
  const choices = /^one of (.*)/.exec(rule.expected)?.[1].replace(/"/g, '').replace(/, /g, '|');
  const usage = `${flag} ${choices ?? (rule.type === 'integer' ? 'N' : 'TEXT')}`;
  if (rule.fallback === undefined) return usage;
  return `${usage.padEnd(35)} ${isRequired(rule) ? 'required' : `default ${rule.fallback}`}`;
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
  framewright tap <protocol> --listen [HOST:]PORT --to [HOST:]PORT [flags]

decode prints the messages in a file, or in standard input.
  --json             one record a line, as in fixtures
  --hex              the input is hex text
  --max-shown N      bytes shown of each body, default 64KiB

tap is a proxy that prints both directions, until Ctrl-C. Its protocol is http,
resp, stomp or a framing. It listens on 127.0.0.1 unless given a host.
  --record FILE      append each connection to FILE as two fixtures
  --max-recorded N   bytes recorded of each direction, default 4MiB
  --show-secrets     print passwords and cookies (a recording always has them)
  --max-shown N      as for decode

Protocols and their flags. N may end in KiB, MiB or GiB. TEXT may hold \r, \n,
\t, \0 and \xHH, and --delimiter may be repeated.
${protocolFlags()}

Examples:
  framewright decode http-request capture.bin
  printf '*2\r\n+OK\r\n:42\r\n' | framewright decode resp --json
  echo 00 02 68 69 | framewright decode length-field --hex --length-field-length 2
  framewright decode delimiter --delimiter '\r\n.\r\n' mail.bin
  framewright tap resp --listen 6380 --to 127.0.0.1:6379 --record redis.jsonl

Exit status: 0 for success, 1 for bad input, 2 for a wrong call.
`;
}
