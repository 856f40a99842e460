const MOST_NAMES = 256;
const MOST_LISTED = 8;

/** Counts things by name, in bounded memory. */
export class Tally {
  total = 0;
  readonly #counts = new Map<string, number>();

  add(name: string, amount = 1): void {
    this.total += amount;
    if (this.#counts.size < MOST_NAMES || this.#counts.has(name))
      this.#counts.set(name, (this.#counts.get(name) ?? 0) + amount);
  }

  /** The commonest first. */
  toString(): string {
    const listed = [...this.#counts].sort((one, other) => other[1] - one[1]).slice(0, MOST_LISTED);
    const others = listed.reduce((left, [, amount]) => left - amount, this.total);
    return [...listed.map(([name, amount]) => `${amount} of ${name}`), others > 0 ? `${others} more` : []]
      .flat()
      .join(', ');
  }
}
