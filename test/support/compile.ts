import ts from 'typescript';

const OPTIONS = {
  strict: true,
  skipLibCheck: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
};

/** Compiles files against the built package, as a user's project would, and returns the compiler's complaints. */
export function compile(files, options) {
  const program = ts.createProgram(files, { ...OPTIONS, ...options });
  const problems = ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) => {
    const line = file && file.getLineAndCharacterOfPosition(start).line + 1;
    return `${file?.fileName}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
  });
  program.emit();
  return problems;
}
