import { CR, LF, ZERO } from '../buffer/ascii.js';
import { storeUint } from '../buffer/numbers.js';
import type { Wire } from './wire.js';

/** A line of one byte and a safe integer that is not negative. */
export function countLine(out: Wire, first: number, value: number): Wire {
  if (value > 999) return out.byte(first).latin1(String(value)).crlf();
  out.reserve(6);
  const { memory } = out;
  let { at } = out;
  memory[at++] = first;
  if (value > 99) memory[at++] = ZERO + ((value / 100) | 0);
  if (value > 9) memory[at++] = ZERO + (((value / 10) | 0) % 10);
  memory[at] = ZERO + (value % 10);
  memory[at + 1] = CR;
  memory[at + 2] = LF;
  out.at = at + 3;
  return out;
}

export function uint(out: Wire, value: number, width: number, isLittle: boolean): Wire {
  out.reserve(width);
  storeUint(out.memory, out.at, value, width, isLittle);
  out.at += width;
  return out;
}
