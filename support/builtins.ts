type Load = (name: string) => unknown;

let load: Load | undefined = (globalThis as { process?: { getBuiltinModule?: Load } }).process
  ?.getBuiltinModule;

/** One of Node's modules, where the runtime has them. An import would tie every bundle to Node. */
export function builtin<Module>(name: string): Module | undefined {
  try {
    return load?.(name) as Module | undefined;
  } catch {
    return undefined;
  }
}

/** Before Node 20.16, only `framewright/node` can load them. */
export function offerBuiltins(loader: Load): void {
  load ??= loader;
}
