import { bothDirections, HexError } from './hex-digits.js';

/** What the lines of a log say of the dumps among them, which must all be of one stream. */
export class LogLabels {
  #stream: { direction?: string; channel?: string } | undefined;
  #direction: string | undefined;
  #channel: string | undefined;
  /** How many more bytes the latest label has promised. */
  #promised: number | undefined;

  /** Takes text that is not a dump. */
  read(text: string): void {
    // Netty names the event last, after a thread whose name may have either word.
    this.#direction =
      text
        .match(/\b(?:read|write)\b/gi)
        ?.at(-1)
        ?.toLowerCase() ?? this.#direction;
    this.#channel = /\[id: (0x[0-9a-f]+)/i.exec(text)?.[1] ?? this.#channel;
    const length = /\b(?:READ|WRITE): (\d+)B\s*$/.exec(text)?.[1];
    if (length === undefined) return;
    this.end();
    this.#promised = Number(length);
  }

  /** Takes the length of some bytes of a dump. */
  count(length: number): void {
    if (length === 0) return;
    const [direction, channel] = [this.#direction, this.#channel];
    this.#stream ??= { direction, channel };
    if (direction !== this.#stream.direction) throw bothDirections();
    if (channel !== this.#stream.channel)
      throw new HexError("another connection's bytes; give the dumps of one channel");
    if (this.#promised !== undefined) this.#promised -= length;
  }

  end(): void {
    if (this.#promised) throw new HexError('the end of a dump that has not the length that its label says');
  }
}
