export interface Abortable {
  abort(reason: unknown): void;
}

/** All who wait on one signal. It has one listener for them, since a signal adds and removes those in linear time. */
class Group extends Set<Abortable> {
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    super();
    this.#signal = signal;
  }

  handleEvent(): void {
    const signal = this.#signal;
    groups.delete(signal);
    for (const member of this) member.abort(signal.reason);
  }
}

const groups = new WeakMap<AbortSignal, Group>();

export function watchSignal(signal: AbortSignal, member: Abortable): void {
  let group = groups.get(signal);
  if (!group) {
    group = new Group(signal);
    groups.set(signal, group);
    signal.addEventListener('abort', group, { once: true });
  }
  group.add(member);
}

export function unwatchSignal(signal: AbortSignal, member: Abortable): void {
  const group = groups.get(signal);
  if (!group?.delete(member) || group.size > 0) return;
  groups.delete(signal);
  signal.removeEventListener('abort', group);
}
