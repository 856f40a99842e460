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

/** The text of an expression that is only arithmetic on numbers and on these constants, or undefined. */
function arithmetic(node, constants) {
  if (ts.isNumericLiteral(node)) return node.text;
  if (ts.isIdentifier(node)) return constants.get(node.text);
  if (ts.isParenthesizedExpression(node)) return arithmetic(node.expression, constants);
  if (!ts.isBinaryExpression(node)) return undefined;
  const sides = [node.left, node.right].map((side) => arithmetic(side, constants));
  return sides.every(Boolean) ? `(${sides.join(` ${node.operatorToken.getText()} `)})` : undefined;
}

/** Puts each numeric constant in the places that use it, which an application's bundler seldom does. */
function inlineNumbers(source) {
  const assigned = assignedNames(source);
  const constants = new Map();
  const declared = source.statements.flatMap((statement) => statement.declarationList?.declarations ?? []);
  for (const { name, initializer } of declared) {
    const value = initializer && arithmetic(initializer, constants);
    if (value && /^[A-Z][A-Z\d_]+$/.test(name.text) && !assigned.has(name.text))
      constants.set(name.text, value);
  }
  let text = '';
  let copied = 0;
  const visit = (node) => {
    const value = ts.isIdentifier(node) && constants.get(node.text);
    const { parent } = node;
    if (value && parent.name === node && (ts.isVariableDeclaration(parent) || ts.isParameter(parent))) {
      if (!declared.includes(parent)) throw new Error(`A local ${node.text} hides the constant of that name`);
    } else if (value && parent.name !== node && parent.propertyName !== node) {
      text += source.text.slice(copied, node.getStart()) + value;
      copied = node.end;
    }
    ts.forEachChild(node, visit);
  };
  visit(source);
  return text + source.text.slice(copied);
}

for (const file of readdirSync('dist').filter((name) => /^(?!cli).*\.c?js$/.test(name))) {
  // The comments are in the declarations, and here would only have to be parsed.
  const bare = parse(printer.printFile(parse(readFileSync(`dist/${file}`, 'utf8'))));
  const source = parse(inlineNumbers(bare));
  const assigned = assignedNames(source);
  const pieces = source.statements.map((statement) => {
    const isVar = ts.isVariableStatement(statement) && statement.getText().startsWith('var ');
    if (!isVar) return statement.getFullText();
    return statement.declarationList.declarations
      .map(({ name, initializer }) => {
        const id = name.getText();
        // Bundling has put an underscore before the name of each class that refers to itself.
        const isRenamed = initializer?.name?.text === `_${id}`;
        const text = initializer?.getText();
        const value = isRenamed ? text.replace(new RegExp(`\\b_${id}\\b`, 'g'), id) : text;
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
