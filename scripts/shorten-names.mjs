// Shortens the names of the engine's own members in the built modules. An application's minifier does that for
// `#private` names alone, and the engine's classes have to see each other's. A name is shortened everywhere or
// nowhere, so any that something else might know is kept.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import ts from 'typescript';

/** What most bundles have comes first, and gets the shortest names. */
const ENGINE = ['core', 'support', 'buffer', 'channel', 'web'];
const PLUG_INS = ['codecs', 'aggregators', 'handlers'];
/** Programs keep state of their own on a channel, a pipeline or a context, under names such as `n` or `tx`. */
const HANDED_OUT = /(?:gate|link|chain|driver|face|connection)\.ts$/;
const LETTERS = [...'etnirsoahludcfpmgybwvxkjqz'];

const filesIn = (folder, pattern) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => `${folder}/${name}`);
const sourcesIn = (folders) => folders.flatMap((folder) => filesIn(folder, /\.ts$/));

/** The names of those nodes of the files that pass the test. */
function namesIn(files, passes) {
  const names = new Set();
  const visit = (node, parent) => {
    if (passes(node, parent)) names.add((node.name ?? node).text);
    ts.forEachChild(node, (child) => visit(child, node));
  };
  for (const file of files)
    visit(ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest));
  return [...names].filter((name) => /^\w+$/.test(name ?? ''));
}

const isMember = (node) => ts.isClassElement(node) || ts.isTypeElement(node);
const isDeclared = (node) =>
  isMember(node) ||
  ts.isFunctionDeclaration(node) ||
  ts.isClassDeclaration(node) ||
  ts.isVariableDeclaration(node);
// A shorthand property may have been copied from a foreign object, under that object's name for it.
const isDefined = (node) => ts.isClassElement(node) || ts.isPropertyAssignment(node);

const modules = filesIn('dist', /\.c?js$/);
const declarations = filesIn('dist', /\.d\.ts$/);
const publicClasses = namesIn(declarations, ts.isClassDeclaration);
const kept = new Set([
  ...namesIn(declarations, (node) => isDeclared(node) || ts.isExportSpecifier(node)),
  ...namesIn(filesIn('node_modules/typescript/lib', /^lib\..*\.d\.ts$/), isDeclared),
  ...namesIn(filesIn('node_modules/@types/node', /\.d\.ts$/), isDeclared),
  // A string may be used as a key.
  ...namesIn(modules, ts.isStringLiteralLike),
  // The contract passes between copies of the package, and users' subclasses have short names of their own.
  ...namesIn(sourcesIn(['pipeline']), isDeclared),
  ...namesIn(
    sourcesIn([...ENGINE, ...PLUG_INS]),
    (node, parent) => isMember(node) && publicClasses.includes(parent.name?.text),
  ),
]);

const taken = new Set(namesIn(modules, (node) => isDefined(node) || ts.isPropertyAccessExpression(node)));
const spell = (firsts, lasts) =>
  ['', ...firsts].flatMap((first) => lasts.map((last) => first + last)).filter((name) => !taken.has(name));
const usual = spell('etnirso', LETTERS);
const unusual = spell(
  ['t', 'e', 'n'],
  LETTERS.map((letter) => letter.toUpperCase()),
);

const engine = sourcesIn(ENGINE);
const handedOut = namesIn(
  engine.filter((file) => HANDED_OUT.test(file)),
  ts.isClassElement,
);
const mangleCache = {};
for (const name of namesIn(engine, isDefined).filter((each) => !kept.has(each))) {
  mangleCache[name] = (handedOut.includes(name) ? unusual : usual).shift();
  if (!mangleCache[name]) throw new Error('There are too few short names');
}
const options = { mangleProps: new RegExp(`^(?:${Object.keys(mangleCache).join('|')})$`), mangleCache };
for (const file of modules) writeFileSync(file, transformSync(readFileSync(file, 'utf8'), options).code);
