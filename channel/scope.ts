import { builtin } from '../support/builtins.js';

/** What every `AsyncLocalStorage` held at one moment. */
export interface Scope {
  runInAsyncScope(task: () => void): void;
}

const NO_SCOPE: Scope = { runInAsyncScope: (task) => task() };
let Resource: (new (type: string) => Scope) | undefined;

export function currentScope(): Scope {
  Resource ??= builtin<{ AsyncResource: typeof Resource }>('async_hooks')?.AsyncResource;
  return Resource ? new Resource('framewright') : NO_SCOPE;
}
