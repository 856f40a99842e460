import { quote } from './escape.js';

/** What one option accepts. The command line builds its flags from these too. */
export interface Option<Value> {
  readonly type: 'integer' | 'flag' | 'text' | 'bytes' | 'list' | 'other';
  readonly expected: string;
  readonly fallback: Value;
  readonly isRequired?: boolean;
  accepts(value: unknown): boolean;
}

/** A rule for every option of `Given`. Those named in `Unset` have no default. */
export type Options<Given, Unset extends keyof Given = never> = {
  readonly [Name in keyof Given]-?: Option<Name extends Unset ? Given[Name] : NonNullable<Given[Name]>>;
};

export type Settings<Rules> = {
  readonly [Name in keyof Rules]: Rules[Name] extends Option<infer Value> ? Value : never;
};

const LONGEST_DELAY = 2 ** 31 - 1;

export function integer(fallback: number, least = 0, most: number = Number.MAX_SAFE_INTEGER): Option<number> {
  const from = least === Number.MIN_SAFE_INTEGER ? '' : ` from ${least}`;
  return {
    type: 'integer',
    expected: `a whole number${from}${most === Number.MAX_SAFE_INTEGER ? '' : ` to ${most}`}`,
    fallback,
    accepts: (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  };
}

export function milliseconds(fallback: number, least = 0): Option<number> {
  return integer(fallback, least, LONGEST_DELAY);
}

export function flag(fallback: boolean): Option<boolean> {
  return {
    type: 'flag',
    expected: 'true or false',
    fallback,
    accepts: (value) => typeof value === 'boolean',
  };
}

/** One of a few values, of which the first is the default. */
export function oneOf<const Value extends string | number>(...choices: Value[]): Option<Value> {
  return {
    type: typeof choices[0] === 'number' ? 'integer' : 'text',
    expected: `one of ${[...choices].sort().map(show).join(', ')}`,
    fallback: choices[0],
    accepts: (value) => choices.includes(value as Value),
  };
}

export function optional<Value>(
  expected: string,
  accepts: (value: unknown) => boolean,
  type: Option<Value>['type'] = 'other',
): Option<Value | undefined> {
  return { type, expected, fallback: undefined, accepts };
}

export function callback<Value>(): Option<Value | undefined> {
  return optional('a function', (value) => typeof value === 'function');
}

export function abortSignal(): Option<AbortSignal | undefined> {
  return optional('an AbortSignal', (value) => typeof (value as AbortSignal | null)?.aborted === 'boolean');
}

export function required<Value>(option: Option<Value | undefined>): Option<Value> {
  return { ...option, isRequired: true } as Option<Value>;
}

export function withoutDefault<Value>(option: Option<Value>): Option<Value | undefined> {
  return { ...option, fallback: undefined };
}

/** A wrong value, short and escaped, for an error message. */
export function show(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return Array.isArray(value) ? 'an array' : 'an object';
}

/** Throws unless `given` is an object whose every key is in `known`. */
export function checkNames(owner: string, known: object, given: unknown): void {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw new TypeError(`${owner} takes an options object, not ${show(given)}`);
  }
  for (const name in given) {
    if (Object.hasOwn(known, name)) continue;
    const names = Object.keys(known).join(', ') || 'none';
    throw new TypeError(`${owner} has no option ${quote(name)}; its options are: ${names}`);
  }
}

// Most handlers are made with no options, once for each connection.
const defaultsOf = new WeakMap<object, object>();

/** Checks the options given to `owner` and fills in the defaults. */
export function readOptions<Rules extends { readonly [Name in keyof Rules]: Option<unknown> }>(
  owner: string,
  rules: Rules,
  given: unknown,
): Settings<Rules> {
  if (given === undefined) {
    const defaults = defaultsOf.get(rules);
    if (defaults) return defaults as Settings<Rules>;
    defaultsOf.set(rules, readOptions(owner, rules, {}));
    return readOptions(owner, rules, undefined);
  }
  checkNames(owner, rules, given);
  const settings: Record<string, unknown> = {};
  for (const name in rules) {
    const rule: Option<unknown> = rules[name];
    const value = (given as Record<string, unknown>)[name];
    if (value === undefined ? rule.isRequired : !rule.accepts(value)) {
      const Failure = typeof value === 'number' && rule.type === 'integer' ? RangeError : TypeError;
      throw new Failure(`${owner}: ${name} must be ${rule.expected}, not ${show(value)}`);
    }
    settings[name] = value === undefined ? rule.fallback : value;
  }
  return settings as Settings<Rules>;
}

/** Those of the given options that `rules` has, for passing one object on to several owners. */
export function pickOptions<Given extends object>(
  rules: object,
  given: Given | undefined,
): Given | undefined {
  return given && (Object.fromEntries(Object.entries(given).filter(([name]) => name in rules)) as Given);
}
