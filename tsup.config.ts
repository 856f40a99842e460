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

export default defineConfig([
  { ...shared, format: 'esm', entry: { ...entry, cli: 'cli/main.ts' }, dts: { entry } },
  { ...shared, format: 'cjs', entry, dts: true },
]);
