import fc from 'fast-check';
import type { Fixture } from '../fixture-format.js';

/** A valid stream and what it decodes to: a fixture, less its name. */
export type Sample = Required<Pick<Fixture, 'options' | 'input' | 'expect'>>;

/** Picks among legal ways to write the same thing. It shrinks toward the first, which is the plainest. */
export class Speller {
  readonly #choices: readonly number[];
  #used = 0;

  constructor(choices: readonly number[]) {
    this.#choices = choices;
  }

  below(bound: number): number {
    return (this.#choices[this.#used++ % this.#choices.length] ?? 0) % bound;
  }

  pick<Choice>(...choices: Choice[]): Choice {
    return choices[this.below(choices.length)];
  }

  /** Pieces, none of them empty, that add up to `text`. */
  split(text: string): string[] {
    const pieces: string[] = [];
    for (let at = 0; at < text.length; at += pieces[pieces.length - 1].length) {
      pieces.push(text.slice(at, at + (this.below(20) || text.length)));
    }
    return pieces;
  }
}

/** Makes samples from a model and a function that writes it down, with no help from the encoders. */
export function spelt<Model>(
  models: fc.Arbitrary<Model>,
  spell: (model: Model, speller: Speller) => Sample,
): fc.Arbitrary<Sample> {
  return fc
    .tuple(models, fc.array(fc.nat(839), { maxLength: 13, size: 'max' }))
    .map(([model, choices]) => spell(model, new Speller(choices)));
}

export function textOf(
  alphabet: string | readonly string[],
  minLength: number,
  maxLength: number,
): fc.Arbitrary<string> {
  const units = [...alphabet];
  return fc
    .array(fc.nat(units.length - 1), { minLength, maxLength })
    .map((picks) => picks.map((pick) => units[pick]).join(''));
}

export function characters(first: number, last: number): string {
  return String.fromCharCode(...Array.from({ length: last - first + 1 }, (_, index) => first + index));
}

/** Any bytes, with many that look like the framing of some protocol. */
export const byteStrings: fc.Arbitrary<string> = fc.oneof(
  { weight: 5, arbitrary: textOf(characters(0, 255), 0, 12) },
  {
    weight: 5,
    arbitrary: textOf(
      ['a', '\r\n', '\n', '\r', '\0', '0', ':', '$1', '*', 'HTTP/1.1', '\xc3\xa9', '\xff'],
      0,
      8,
    ),
  },
  { weight: 1, arbitrary: fc.nat(300).map((length) => 'x'.repeat(length)) },
);
