import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { defineConfig, type Options } from 'tsup';

const entry = {
  index: 'index.ts',
  node: 'node/index.ts',
  testing: 'testing/index.ts',
  fuzz: 'testing/fuzz/index.ts',
};

// Each set of entries that shares a module gets a chunk, and each chunk is a file to load. When every entry
// imports the root one, all of that is one chunk.
const oneCore: NonNullable<Options['esbuildPlugins']>[number] = {
  name: 'one-core',
  setup(build) {
    build.initialOptions.ignoreAnnotations = true;
    build.onLoad({ filter: /(?:(?:node|testing|fuzz).index|cli.main)\.ts$/ }, ({ path }) => ({
      contents: `${readFileSync(path, 'utf8')}import ${JSON.stringify(resolve(entry.index))};`,
      loader: 'ts',
    }));
  },
};

const shared: Options = {
  target: 'es2022',
  // Without splitting, each CJS entry would get its own copy of every class.
  splitting: true,
  // Without this, the CJS build is compiled down and slow.
  treeshake: true,
  removeNodeProtocol: false,
  // This puts the byte constants of hot loops in place.
  minifySyntax: true,
  esbuildPlugins: [oneCore],
};

export default defineConfig([
  {
    ...shared,
    format: 'esm',
    entry: { ...entry, cli: 'cli/main.ts' },
    dts: { entry },
  },
  { ...shared, format: 'cjs', entry },
]);
