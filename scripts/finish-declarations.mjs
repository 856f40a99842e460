// Mends the declarations that tsup bundles, and copies them for the CJS build, which saves building them twice.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const require = createRequire(import.meta.url);

for (const file of readdirSync('dist').filter((name) => name.endsWith('.d.ts'))) {
  let text = readFileSync(`dist/${file}`, 'utf8');
  if (/^(?:index|node|testing|fuzz)\.d\.ts$/.test(file)) {
    // Bundling forgets that a class was exported as a type alone.
    const values = require(resolve(`dist/${file.replace('.d.ts', '.cjs')}`));
    const mark = (item) =>
      item.startsWith('type ') || item.split(' ').at(-1) in values ? item : `type ${item}`;
    text = text.replace(
      /^export \{ (.*?) \}/gm,
      (_, items) => `export { ${items.split(', ').map(mark).join(', ')} }`,
    );
  }
  writeFileSync(`dist/${file}`, text);
  writeFileSync(
    `dist/${file.replace(/ts$/, 'cts')}`,
    text.replace(/(['"]\.\/[\w-]+)\.js(['"])/g, '$1.cjs$2'),
  );
}
