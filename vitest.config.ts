import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** These leave nothing behind in their process, so they can share one, and load the source once. */
const ANY_RUNTIME = 'test/{buffer,codecs,aggregators,testing}/**/*.test.ts';
const PIPELINE = 'test/pipeline/{pipeline,mistakes}.test.ts';
const SLOW = 'test/**/*.slow.test.ts';
const OTHERS = {
  include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
  exclude: ['test/interop/**', SLOW, ANY_RUNTIME, PIPELINE],
};

/** Without this, `framewright` is the built package. */
const resolve = {
  alias: [
    { find: /^framewright$/, replacement: source('index.ts') },
    { find: 'framewright/node', replacement: source('node/index.ts') },
    { find: 'framewright/testing', replacement: source('testing/index.ts') },
    { find: 'framewright/fuzz', replacement: source('testing/fuzz/index.ts') },
  ],
};

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    pool: 'forks',
    // Many tests wait for sockets and child processes, so two cores have room for two.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    execArgv: ['--expose-gc'],
    server: { deps: { external: [/\/dist\/[^/]+\.js$/] } },
    coverage: {
      include: ['codecs/**', 'aggregators/**', 'pipeline/**', 'core/**', 'channel/**', 'web/**'],
      reporter: ['text-summary', 'json'],
      thresholds: {
        'codecs/**': { branches: 95 },
        'aggregators/**': { branches: 95 },
        'pipeline/**': { branches: 95 },
        '{core,channel,web}/**': { branches: 95 },
      },
    },
    projects: [
      { extends: true, test: { name: 'built', ...OTHERS, globalSetup: ['test/support/build.ts'] } },
      {
        // For coverage, and for trying a change without a build. The command and the package have no other form.
        extends: true,
        resolve,
        test: {
          name: 'source',
          include: OTHERS.include,
          exclude: [...OTHERS.exclude, 'test/{cli,package}/**'],
        },
      },
      { extends: true, resolve, test: { name: 'codecs', include: [ANY_RUNTIME, PIPELINE], isolate: false } },
      {
        // The same tests again, without Node's Buffer routines.
        extends: true,
        resolve,
        test: {
          name: 'portable',
          include: [ANY_RUNTIME, PIPELINE],
          isolate: false,
          setupFiles: ['test/support/without-native.ts'],
        },
      },
      {
        extends: true,
        test: {
          name: 'types',
          include: [],
          typecheck: {
            enabled: true,
            include: ['test/**/*.test-d.ts'],
            tsconfig: 'test/tsconfig.types.json',
          },
        },
      },
      {
        extends: true,
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts', SLOW],
          globalSetup: ['test/support/build.ts'],
          fileParallelism: false,
        },
      },
    ],
  },
});
