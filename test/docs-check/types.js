import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { filesUnder, readJson, ROOT } from '../../scripts/support/tools.js';

const PRELUDE = join(ROOT, 'test/docs-check/prelude.ts');

// Plain `strict`, as in a reader's own project.
const { options } = ts.convertCompilerOptionsFromJson(
  {
    ...readJson(join(ROOT, 'tsconfig.json')).compilerOptions,
    types: ['node', 'jest'],
    noUnusedLocals: false,
    noUncheckedIndexedAccess: false,
    noImplicitOverride: false,
  },
  ROOT,
);

/** Files that exist only here, by path. */
const generated = new Map();
const parsed = new Map();
const host = ts.createCompilerHost(options);
const { getSourceFile } = host;
host.getCurrentDirectory = () => ROOT;
host.readFile = (path) => generated.get(path) ?? ts.sys.readFile(path);
host.getSourceFile = (path, ...rest) => {
  if (!parsed.has(path)) parsed.set(path, getSourceFile(path, ...rest));
  return parsed.get(path);
};

function errorsOf(program, path) {
  const file = program.getSourceFile(path);
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
    ({ start, messageText }) => ({
      line: file.getLineAndCharacterOfPosition(start).line + 1,
      text: ts.flattenDiagnosticMessageText(messageText, '\n    '),
    }),
  );
}

/** Each spec is a program of its own, because each may declare its own AccessUser. */
export function specProblems() {
  const specs = filesUnder('test/docs', /\.spec\.ts$/);
  const problems = specs.flatMap((spec) => {
    const program = ts.createProgram([spec], options, host);
    return filesUnder('test/docs', /\.ts$/)
      .filter((path) => program.getSourceFile(path))
      .flatMap((path) =>
        errorsOf(program, path).map(({ line, text }) => `${relative(ROOT, path)}:${line}: ${text}`),
      );
  });
  return { checked: specs.length, problems: [...new Set(problems)] };
}

/** Each example is a module that imports, from the prelude, every name it does not declare. */
export function exampleProblems() {
  const names = exportsOfPrelude();
  const examples = filesUnder('libs', /(?<!\.spec)\.ts$/)
    .flatMap(examplesIn)
    .map((example, index) => ({ ...example, path: PRELUDE.replace(/\.ts$/, `-${index}.ts`) }));
  for (const { code, path } of examples) {
    const own = namesDeclaredIn(code);
    const imported = names.filter(({ name }) => !own.has(name)).map(({ clause }) => clause);
    generated.set(path, `import { ${imported.join(', ')} } from './prelude.js';\n${code}`);
  }

  const files = [{ path: PRELUDE, place: relative(ROOT, PRELUDE) }, ...examples];
  const paths = files.map(({ path }) => path);
  const program = ts.createProgram(paths, options, host);
  const problems = files.flatMap(({ path, place }) =>
    errorsOf(program, path).map(({ text }) => `${place}: ${text}`),
  );
  return { checked: examples.length, problems };
}

function exportsOfPrelude() {
  const program = ts.createProgram([PRELUDE], options, host);
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(PRELUDE));
  return checker.getExportsOfModule(module).map((symbol) => {
    const { flags } =
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    const { name } = symbol;
    return { name, clause: flags & ts.SymbolFlags.Value ? name : `type ${name}` };
  });
}

function namesDeclaredIn(code) {
  const { statements } = ts.createSourceFile('example.ts', code, ts.ScriptTarget.Latest);
  const namesOf = (node) => {
    const parts =
      node.declarationList?.declarations ??
      node.importClause?.namedBindings?.elements ??
      node.name?.elements;
    return parts ? parts.flatMap(namesOf) : [node.name?.text];
  };
  return new Set(statements.flatMap(namesOf));
}

function examplesIn(file) {
  const text = readFileSync(file, 'utf8');
  // An example ends with its comment or at the next one: a decorator is no JSDoc tag.
  return [...text.matchAll(/\* @example\b([^]*?)(?=\*\/|\* @example\b)/g)].map((match) => ({
    place: `${relative(ROOT, file)}:${text.slice(0, match.index).split('\n').length}`,
    code: match[1].replace(/^[ \t]*\*/gm, '').replace(/```\w*/g, ''),
  }));
}
