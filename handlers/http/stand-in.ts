// Node's Request and Response cost several times what the rest of a request does, most of it for streams and
// signals that few requests use. A stand-in is an object of the real class's own prototype, whose members are
// changed to make the real object when it is first needed. So its class, methods and getters are Node's.

/** What a stand-in knows without the real object. */
export abstract class Deferred<Real extends { readonly headers: Headers }> {
  #real: Real | undefined;
  #headers: Headers | undefined;

  protected abstract make(): Real;
  protected abstract fields(): [string, string][];

  get isReal(): boolean {
    return this.#real !== undefined;
  }

  get hasHeaders(): boolean {
    return this.#headers !== undefined;
  }

  get headers(): Headers {
    if (this.#real && !this.#headers) return this.#real.headers;
    this.#headers ??= new Headers(this.fields());
    return this.#headers;
  }

  /** It is brought up to date with the headers that were handed out before it was made. */
  get real(): Real {
    this.#real ??= this.make();
    const [from, to] = [this.#headers, this.#real.headers];
    for (const name of from ? [...to.keys()] : []) to.delete(name);
    for (const [name, value] of from ?? []) to.append(name, value);
    return this.#real;
  }
}

class Instance {
  constructor(prototype: object) {
    // biome-ignore lint/correctness/noConstructorReturn: the one way to give a private field to another class's object
    return Object.create(prototype);
  }
}

export class StandIn extends Instance {
  readonly #deferred: Deferred<Request | Response>;

  constructor(prototype: object, deferred: Deferred<Request | Response>) {
    super(prototype);
    this.#deferred = deferred;
  }

  static deferredOf(value: unknown): Deferred<Request | Response> | undefined {
    return typeof value === 'object' && value !== null && #deferred in value ? value.#deferred : undefined;
  }
}

export function unwrap<Value>(value: Value): Value {
  return (StandIn.deferredOf(value)?.real as Value | undefined) ?? value;
}

const prepared = new WeakSet<object>();

/** Makes a prototype's members work on stand-ins. Those named in `known` need no real object. */
export function prepare(prototype: object, known: readonly string[]): void {
  if (prepared.has(prototype)) return;
  prepared.add(prototype);
  for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    const kind = descriptor.get ? 'get' : 'value';
    const original = descriptor[kind] as (this: unknown, ...given: unknown[]) => unknown;
    if (name === 'constructor' || typeof original !== 'function') continue;
    const isKnown = known.includes(name);
    const { member } = {
      member(this: unknown, ...given: unknown[]): unknown {
        const deferred = StandIn.deferredOf(this);
        return deferred && isKnown
          ? Reflect.get(deferred, name)
          : original.apply(deferred?.real ?? this, given);
      },
    };
    Object.defineProperties(member, { name: { value: original.name }, length: { value: original.length } });
    Object.defineProperty(prototype, name, { ...descriptor, [kind]: member });
  }
}
