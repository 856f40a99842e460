import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const ANY_RUNTIME = 'test/{buffer,pipeline,codecs,aggregators,testing}/**/*.test.ts';

export default defineConfig({
  resolve: {
    alias: [
      { find: /^framewright$/, replacement: source('index.ts') },
      { find: 'framewright/node', replacement: source('node/index.ts') },
      { find: 'framewright/testing', replacement: source('testing/index.ts') },
      { find: 'framewright/fuzz', replacement: source('testing/fuzz/index.ts') },
    ],
  },
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    pool: 'forks',
    execArgv: ['--expose-gc'],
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
      {
        extends: true,
        test: {
          name: 'native',
          include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
          exclude: ['test/interop/**'],
          globalSetup: ['test/support/build.ts'],
        },
      },
      {
        // The same tests again, without Node's Buffer routines.
        extends: true,
        test: { name: 'portable', include: [ANY_RUNTIME], setupFiles: ['test/support/without-native.ts'] },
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
          include: ['test/interop/**/*.test.ts'],
          globalSetup: ['test/support/build.ts'],
          fileParallelism: false,
        },
      },
    ],
  },
});
