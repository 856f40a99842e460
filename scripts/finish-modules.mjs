// Rewrites the top level of the bundled modules. Few files load fast, but an application's bundler can drop a
// declaration from a large file only if it is marked as free of side effects, as all of them are.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import ts from 'typescript';

const printer = ts.createPrinter({ removeComments: true });
const parse = (text) => ts.createSourceFile('module.js', text, ts.ScriptTarget.ES2022, true);
const isComputed = (member) => member.name && ts.isComputedPropertyName(member.name);
const isStatic = (member) => ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Static;

function isPlain(value) {
  if (ts.isClassExpression(value))
    return !value.members.some((member) => isComputed(member) || isStatic(member));
  return ts.isLiteralExpression(value) || ts.isArrowFunction(value);
}

/** The names that anything assigns to, in whichever scope. */
function assignedNames(node, names = new Set()) {
  if (ts.isIdentifier(node) && ts.isAssignmentTarget(node)) names.add(node.text);
  ts.forEachChild(node, (child) => void assignedNames(child, names));
  return names;
}

for (const file of readdirSync('dist').filter((name) => /^(?!cli).*\.c?js$/.test(name))) {
  // The comments are in the declarations, and here would only have to be parsed.
  const source = parse(printer.printFile(parse(readFileSync(`dist/${file}`, 'utf8'))));
  const assigned = assignedNames(source);
  const pieces = source.statements.map((statement) => {
    const isVar = ts.isVariableStatement(statement) && statement.getText().startsWith('var ');
    if (!isVar) return statement.getFullText();
    return statement.declarationList.declarations
      .map(({ name, initializer }) => {
        const [id, value] = [name.getText(), initializer?.getText()];
        // Bundling has turned each `const` into a `var`, which V8 cannot fold.
        const keyword = !value || assigned.has(id) || !ts.isIdentifier(name) ? 'var' : 'const';
        if (!value || !ts.isIdentifier(name) || isPlain(initializer))
          return `\n${keyword} ${id}${value ? ` = ${value}` : ''};`;
        // The inner declaration gives a class its name.
        const body = ts.isClassExpression(initializer)
          ? `{ const ${id} = ${value}; return ${id}; }`
          : `(${value})`;
        return `\n${keyword} ${id} = /* @__PURE__ */ (() => ${body})();`;
      })
      .join('');
  });
  writeFileSync(`dist/${file}`, `${pieces.join('')}\n`);
}
