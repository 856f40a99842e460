import { readFileSync, rmSync } from 'node:fs';
import { defineConfig, type Options } from 'tsup';

const shared: Options = {
  target: 'es2022',
  // Without splitting, each CJS entry would get its own copy of every class.
  splitting: true,
  // Without this, the CJS build is compiled down and slow.
  treeshake: true,
  removeNodeProtocol: false,
  // Bundling turns `const` into `var`, which V8 cannot fold. This puts the byte constants of hot loops in place.
  minifySyntax: true,
};

const entry = {
  index: 'index.ts',
  node: 'node/index.ts',
  testing: 'testing/index.ts',
  fuzz: 'testing/fuzz/index.ts',
};

// An application's bundler drops whole files far more surely than parts of one. Naming each protocol's
// modules as entries puts them in chunks of their own; the entries themselves are then deleted.
const protocolModules = readFileSync('index.ts', 'utf8').matchAll(
  /'\.\/((?:codecs\/\w+|aggregators|handlers)\/.+)\.js'/g,
);
const boundaries = Object.fromEntries(
  [...protocolModules].map(([, path]) => [`boundaries/${path}`, `${path}.ts`]),
);

export default defineConfig([
  {
    ...shared,
    format: 'esm',
    entry: { ...entry, ...boundaries, cli: 'cli/main.ts' },
    dts: { entry },
    onSuccess: async () => rmSync('dist/boundaries', { recursive: true }),
  },
  { ...shared, format: 'cjs', entry },
]);
