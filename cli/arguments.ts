import type { Protocol, Rules, Side } from '../protocols/protocol.js';
import { PROTOCOLS } from '../protocols/table.js';
import { quote } from '../support/escape.js';
import { type Option, pickOptions } from '../support/options.js';

/** The command was called wrongly. */
export class UsageError extends Error {}

export const DECODER_FLAGS: Rules = Object.assign(
  {},
  ...Object.values(PROTOCOLS).map(({ options }) => options),
);

const UNITS: Readonly<Record<string, number>> = { '': 1, kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', 0: '\0', '\\': '\\' };

export function flagOf(option: string): string {
  return `--${option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** Bytes as a shell can pass them: text, with \n, \r, \t, \0, \\ and \xHH for bytes. */
function parseBytes(text: string): string | number[] {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(
      /\\(x[0-9a-fA-F]{2}|[nrt0\\])/g,
      (_, code: string) => ESCAPES[code] ?? String.fromCharCode(Number.parseInt(code.slice(1), 16)),
    );
  // Unlike an array of bytes, a list of numbers can go into a fixture.
  return /[\x80-\xff]/.test(bytes) ? [...Buffer.from(bytes, 'latin1')] : bytes;
}

function parseValue(rule: Option<unknown>, text: string): unknown {
  if (rule.type === 'flag') return text === 'true' || text === 'false' ? text === 'true' : text;
  if (rule.type === 'list') return text.split(',').map((item) => item.trim().toUpperCase());
  if (rule.type !== 'integer') return rule.type === 'bytes' ? parseBytes(text) : text;
  const [, digits, unit = ''] = /^(-?\d+)([kmg]ib)?$/i.exec(text) ?? [];
  return Number(digits) * UNITS[unit.toLowerCase()];
}

/** Takes the words that are not flags. `rules` says which flags are followed by a value. */
export function parseArguments(
  words: readonly string[],
  rules: Rules,
): { operands: string[]; values: Record<string, unknown> } {
  const names = new Map(Object.keys(rules).map((name) => [flagOf(name), name]));
  const operands: string[] = [];
  const given = new Map<string, unknown[]>();
  const values: Record<string, unknown> = {};
  for (let index = 0; index < words.length; index++) {
    const word = words[index];
    if (word === '--') return { operands: [...operands, ...words.slice(index + 1)], values };
    if (word === '-' || !word.startsWith('-')) {
      operands.push(word);
      continue;
    }
    const [, flag, attached] = /^([^=]*)(?:=(.*))?$/s.exec(word) as unknown as [
      string,
      string,
      string | undefined,
    ];
    const negated = names.get(flag.replace(/^--no-/, '--'));
    const name =
      names.get(flag) ??
      (negated && rules[negated].type === 'flag' && attached === undefined ? negated : undefined);
    if (name === undefined) throw new UsageError(`There is no flag ${quote(flag)}`);
    const rule = rules[name];
    const text = attached ?? (rule.type === 'flag' ? String(names.has(flag)) : words[++index]);
    if (text === undefined) throw new UsageError(`${flag} needs a value`);
    const value = parseValue(rule, text);
    given.set(name, [...(given.get(name) ?? []), value]);
    // A flag that is repeated makes a list, where its option takes one.
    const all = given.get(name) as unknown[];
    values[name] = all.length > 1 && rule.type !== 'list' && rule.accepts(all) ? all : value;
    if (!rule.accepts(value)) throw new UsageError(`${flag} must be ${rule.expected}, not ${quote(text)}`);
  }
  return { operands, values };
}

/** Refuses the flags of other protocols, and asks for those that this one cannot do without. */
export function checkProtocolFlags(protocol: string, values: Record<string, unknown>, rules: Rules): void {
  for (const name of Object.keys(values)) {
    if (!(name in rules))
      throw new UsageError(
        `${flagOf(name)} is not a flag of ${protocol}, which has ${Object.keys(rules).map(flagOf).join(', ') || 'none'}`,
      );
  }
  for (const [name, rule] of Object.entries(rules)) {
    if (rule.isRequired && !(name in values)) throw new UsageError(`${protocol} needs ${flagOf(name)}`);
  }
}

/** Where it sees both directions, a conversation finds these out for itself. */
function forConversations(rules: Rules): Rules {
  const { methods: _methods, role: _role, ...others } = rules;
  return others;
}

function rulesOf(protocols: readonly Protocol[]): Rules {
  return Object.assign({}, ...protocols.map(({ options }) => options));
}

/** The same for the two directions of a connection or, with `mayBeOne`, for either. */
export function checkPairFlags(
  name: string,
  values: Record<string, unknown>,
  sides: Record<Side, Protocol>,
  mayBeOne = false,
): void {
  const both = Object.values(sides);
  checkProtocolFlags(name, values, mayBeOne ? rulesOf(both) : forConversations(rulesOf(both)));
  for (const each of both) asUsage(() => each.handlers(pickOptions(each.options, values) ?? {}));
}

/** With no protocol given, the flags are those of the protocols that can be told from their bytes. */
export function checkCaptureFlags(values: Record<string, unknown>): void {
  const known = Object.values(PROTOCOLS).filter(({ sign }) => sign);
  checkProtocolFlags('a capture with no protocol given', values, forConversations(rulesOf(known)));
}

/** Runs something that checks options as a whole, and reports its refusal as a wrong call. */
export function asUsage<Result>(action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    throw new UsageError(
      (error as Error).message.replace(/^\w+: /, '').replace(/\b[a-z]+(?:[A-Z][a-z]+)+\b/g, flagOf),
    );
  }
}
