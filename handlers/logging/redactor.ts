import type { ProtocolRules } from '../../pipeline/protocol-rules.js';

/** Hides the secrets of one direction of one connection, whose protocol can change. */
export class Redactor {
  #name: string | undefined;
  #hide: ((message: unknown) => unknown) | undefined;

  hide(message: unknown, rules: ProtocolRules | undefined): unknown {
    if (!rules?.redactor) return message;
    if (rules.name !== this.#name || !this.#hide) this.#hide = rules.redactor();
    this.#name = rules.name;
    return this.#hide(message);
  }
}
