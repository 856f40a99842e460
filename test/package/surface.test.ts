import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

// What is exported is kept for good. Accept a change to these snapshots only if it adds.

const ENTRIES = ['index', 'node', 'testing', 'fuzz'];
const options = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
};
const program = ts.createProgram(
  ENTRIES.map((entry) => `dist/${entry}.d.ts`),
  options,
);
const checker = program.getTypeChecker();
const exportsOf = (entry) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(`dist/${entry}.d.ts`)));
const declarationFiles = readdirSync('dist')
  .filter((name) => name.endsWith('.d.ts'))
  .map((name) => program.getSourceFile(`dist/${name}`));

test('the exported names', async () => {
  const lines = [];
  for (const entry of ENTRIES) {
    const values = Object.keys(await import(resolve(`dist/${entry}.js`))).sort();
    expect(Object.keys(createRequire(import.meta.url)(resolve(`dist/${entry}.cjs`))).sort()).toEqual(values);
    lines.push(
      ...exportsOf(entry)
        .map(({ name }) => `${entry}: ${name}${values.includes(name) ? '' : ' (type)'}`)
        .sort(),
    );
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('names.snapshot.txt');
});

test('their declarations, which compile and have no any but that of bytes', async () => {
  const printer = ts.createPrinter({ removeComments: true });
  const declarations = declarationFiles.flatMap((file) =>
    file.statements
      .filter((node) => !ts.isImportDeclaration(node) && !ts.isExportDeclaration(node))
      .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, file)),
  );
  const text = `${declarations.sort().join('\n')}\n`;
  expect(
    declarationFiles
      .flatMap((file) => program.getSemanticDiagnostics(file))
      .map(({ messageText }) => messageText),
  ).toEqual([]);
  expect(text.match(/.*\bany\b.*/g)).toEqual(['type OfAnyBuffer = Uint8Array<any>;']);
  await expect(text).toMatchFileSnapshot('declarations.snapshot.txt');
});

test('every exported name has JSDoc, and every value is in the manual', async () => {
  const manual = readdirSync('docs')
    .map((page) => readFileSync(`docs/${page}`, 'utf8'))
    .join('');
  const symbols = ENTRIES.flatMap(exportsOf).map((symbol) => checker.getAliasedSymbol(symbol));
  expect(
    symbols.filter((symbol) => symbol.getDocumentationComment(checker).length === 0).map(({ name }) => name),
  ).toEqual([]);
  expect(
    symbols
      .filter(({ flags, name }) => flags & ts.SymbolFlags.Value && !new RegExp(`\\b${name}\\b`).test(manual))
      .map(({ name }) => name),
  ).toEqual([]);
});
