// Node's Request and Response cost several times what the rest of a request does, most of it for streams and
// signals that few requests use. A stand-in is an object of the real class's own prototype, whose members are
// changed to make the real object when it is first needed. So its class, methods and getters are Node's.

/** What a stand-in knows without the real object. */
export abstract class Deferred<Real extends { readonly headers: Headers }> {
  #real: Real | undefined;
  #headers: Headers | undefined;

  /** Whether its exchange is over. */
  abstract readonly isDone: boolean;
  protected abstract make(): Real;
  protected abstract fields(): [string, string][];

  /** What a method that reads the body gives, where that needs no real object. */
  read?(method: string): Promise<unknown> | undefined;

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

// Stand-ins that are in use when the prototypes are put back must go on working. A weak reference to each would keep
// it until a full collection, so only those that outlast the next few get one.
const RECENT = 64;
const recent: object[] = [];
let lasting: WeakRef<object>[] = [];
let nextSweep = RECENT;

function forgetDone(): void {
  for (const each of recent.splice(0)) if (!StandIn.deferredOf(each)?.isDone) lasting.push(new WeakRef(each));
  if (lasting.length < nextSweep) return;
  lasting = lasting.filter((each) => StandIn.deferredOf(each.deref())?.isDone === false);
  nextSweep = 2 * lasting.length + RECENT;
}

export class StandIn extends Instance {
  readonly #deferred: Deferred<Request | Response>;

  constructor(prototype: object, deferred: Deferred<Request | Response>) {
    super(prototype);
    this.#deferred = deferred;
    if (recent.push(this) === RECENT) forgetDone();
  }

  static deferredOf(value: unknown): Deferred<Request | Response> | undefined {
    return typeof value === 'object' && value !== null && #deferred in value ? value.#deferred : undefined;
  }
}

export function unwrap<Value>(value: Value): Value {
  return (StandIn.deferredOf(value)?.real as Value | undefined) ?? value;
}

/**
 * Makes a prototype's members work on stand-ins, and returns what undoes that. Those named in `known` need no real
 * object.
 */
export function prepare(prototype: object, known: readonly string[]): () => void {
  const originals = Object.getOwnPropertyDescriptors(prototype);
  for (const [name, descriptor] of Object.entries(originals)) {
    const kind = descriptor.get ? 'get' : 'value';
    const original = descriptor[kind] as (this: unknown, ...given: unknown[]) => unknown;
    if (name === 'constructor' || typeof original !== 'function') continue;
    const isKnown = known.includes(name);
    const { member } = {
      member(this: unknown, ...given: unknown[]): unknown {
        const deferred = StandIn.deferredOf(this);
        return deferred && isKnown
          ? Reflect.get(deferred, name)
          : (deferred?.read?.(name) ?? original.apply(deferred?.real ?? this, given));
      },
    };
    Object.defineProperties(member, { name: { value: original.name }, length: { value: original.length } });
    Object.defineProperty(prototype, name, { ...descriptor, [kind]: member });
  }
  return () => {
    const changed = Object.create(prototype, Object.getOwnPropertyDescriptors(prototype));
    Object.defineProperties(prototype, originals);
    for (const each of [...recent, ...lasting.map((weak) => weak.deref())])
      if (each && Object.getPrototypeOf(each) === prototype) Reflect.setPrototypeOf(each, changed);
  };
}
