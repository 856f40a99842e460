const INTEGER = /^[+-]?\d+$/;
const DOUBLE = /^[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const INFINITY = /^[+-]?inf$/;
// Before 7.2, Redis printed whatever its C library did.
const NOT_A_NUMBER = /^-?nan(?:\(\w*\))?$/i;

export function parseBignum(text: string): bigint | undefined {
  return INTEGER.test(text) ? BigInt(text) : undefined;
}

export function isInt64(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

/** A `number` when that is exact, and otherwise a `bigint`. */
export function narrow(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

export function parseInteger(text: string): number | bigint | undefined {
  const value = parseBignum(text);
  return value !== undefined && isInt64(value) ? narrow(value) : undefined;
}

export function parseDouble(text: string): number | undefined {
  if (DOUBLE.test(text)) return Number(text);
  if (INFINITY.test(text)) return text[0] === '-' ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
  return NOT_A_NUMBER.test(text) ? Number.NaN : undefined;
}

export function formatDouble(value: number): string {
  if (Number.isFinite(value)) return Object.is(value, -0) ? '-0' : String(value);
  if (Number.isNaN(value)) return 'nan';
  return value < 0 ? '-inf' : 'inf';
}
