/** Which end of a number comes first. */
export type ByteOrder = 'big' | 'little';
/** The bytes of an integer that is read as a `number`. */
export type IntegerWidth = 1 | 2 | 3 | 4;
/** The bytes of an IEEE 754 number. */
export type FloatWidth = 4 | 8;

export const LONGEST_VARINT = 10;

const scratch = new Uint8Array(8);
const scratchView = new DataView(scratch.buffer);

export function isLittle(order: ByteOrder): boolean {
  if (order === 'big') return false;
  if (order === 'little') return true;
  throw new RangeError(`The byte order must be 'big' or 'little', not ${String(order)}`);
}

export function checkIntegerWidth(width: number): void {
  if (width === 1 || width === 2 || width === 3 || width === 4) return;
  throw new RangeError(
    `An integer is 1, 2, 3 or 4 bytes wide, not ${width}; 8 bytes need the BigInt methods`,
  );
}

export function checkFloatWidth(width: number): void {
  if (width !== 4 && width !== 8) throw new RangeError(`A float is 4 or 8 bytes wide, not ${width}`);
}

/** Reads an unsigned integer of any width. Past 2^53 it is rounded, never wrapped. */
export function loadUint(bytes: Uint8Array, at: number, width: number, little: boolean): number {
  let value = 0;
  if (little) for (let index = at + width - 1; index >= at; index--) value = value * 256 + bytes[index];
  else for (let index = at; index < at + width; index++) value = value * 256 + bytes[index];
  return value;
}

/** Writes a safe, non-negative integer in any width that holds it. */
export function storeUint(
  bytes: Uint8Array,
  at: number,
  value: number,
  width: number,
  little: boolean,
): void {
  let rest = value;
  for (let index = 0; index < width; index++) {
    bytes[little ? at + index : at + width - 1 - index] = rest & 0xff;
    rest = Math.floor(rest / 256);
  }
}

/** A DataView that holds a copy of up to eight bytes until the next call into this file. */
export function asNumberView(bytes: Uint8Array): DataView {
  scratch.set(bytes);
  return scratchView;
}

/** The bytes of a number, valid until the next call into this file. */
export function integerBytes(value: number, width: number, signed: boolean, order: ByteOrder): Uint8Array {
  checkIntegerWidth(width);
  const span = 2 ** (8 * width);
  const least = signed ? -span / 2 : 0;
  if (!Number.isInteger(value) || value < least || value >= least + span) {
    throw new RangeError(`${value} is not an integer from ${least} to ${least + span - 1}`);
  }
  storeUint(scratch, 0, value < 0 ? value + span : value, width, isLittle(order));
  return scratch.subarray(0, width);
}

export function bigIntegerBytes(value: bigint, signed: boolean, order: ByteOrder): Uint8Array {
  if (value !== (signed ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value))) {
    throw new RangeError(`${value} does not fit ${signed ? 'a signed' : 'an unsigned'} 64-bit integer`);
  }
  scratchView.setBigUint64(0, value, isLittle(order));
  return scratch;
}

export function floatBytes(value: number, width: number, order: ByteOrder): Uint8Array {
  checkFloatWidth(width);
  if (width === 4) scratchView.setFloat32(0, value, isLittle(order));
  else scratchView.setFloat64(0, value, isLittle(order));
  return scratch.subarray(0, width);
}

/** The size of the base-128 varint at `at`: 0 if the array ends first, -1 if it runs past ten bytes. */
export function measureVarint(bytes: Uint8Array, at: number): number {
  for (let size = 1; size <= LONGEST_VARINT; size++) {
    if (at + size > bytes.length) return 0;
    if (bytes[at + size - 1] < 0x80) return size;
  }
  return -1;
}

/** Reads a measured varint. Past 2^53 it is rounded, never wrapped. */
export function loadVarint(bytes: Uint8Array, at: number, size: number): number {
  let value = 0;
  for (let index = at + size - 1; index >= at; index--) value = value * 128 + (bytes[index] & 0x7f);
  return value;
}

export function varintBytes(value: number): Uint8Array {
  if (!Number.isSafeInteger(value) || value < 0) {
    throw new RangeError(`${value} is not an integer from 0 to ${Number.MAX_SAFE_INTEGER}`);
  }
  let size = 0;
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 128)) scratch[size++] = (rest & 0x7f) | 0x80;
  scratch[size] = rest;
  return scratch.subarray(0, size + 1);
}
