import { resolve } from 'node:path';
import ts from 'typescript';

const PRELUDE = `
import { And, Between, Equal, In, IsNull, LessThan, MoreThan, Not, Or, type Relation } from 'typeorm';
import { Now, Previous, where, type Where } from '../../libs/access-rules/src/index.js';
enum Stage { New = 'new', Won = 'won' }
class Tag { id!: number; name!: string }
class Account { id!: number; tier!: 'a' | 'b'; contacts!: Promise<Contact[]> }
class Contact {
  id!: number;
  source!: string | null;
  stage!: Stage;
  active?: boolean;
  seenAt!: Date;
  labels!: string[];
  address!: { city: string };
  account!: Relation<Account> | null;
  tags!: Tag[];
  greet(): string { return ''; }
}`;

const ACCEPTED = [
  `where<Contact>({ seenAt: MoreThan(new Now(-900)), id: Not(LessThan(new Previous('id'))) })`,
  `where<Contact>({ seenAt: Between(new Now(-60), new Now()), source: new Previous('source') })`,
  `where<Contact>({ source: 'call', account: { tier: In(['a', 'b']) } })`,
  `where<Contact>([{ id: 1 }, { active: true, stage: Stage.Won }])`,
  `where<Contact>({ id: And(MoreThan(1), Not(Between(3, 4))), source: Or(IsNull(), Equal('x')) })`,
  `where<Contact>({ seenAt: LessThan(new Date()), active: Not(true), stage: Not(Stage.New) })`,
  `where<Contact>({ address: { city: 'Oslo' }, tags: [{ name: 'x' }, { id: 2 }] })`,
  `where<Contact>({ account: { tier: Not('a'), contacts: { source: Not(IsNull()) } } })`,
  `where<Contact>({ account: IsNull(), labels: Not(IsNull()) })`,
  `where<Contact>({ account: Not(7) })`,
  `where<Contact>({ account: new Account() })`,
  `where<Contact>({ id: 1 } as Where<Contact>)`,
  `where({ anything: 1 })`,
];

const REFUSED = [
  `where<Contact>({ id: MoreThan(new Now()) })`,
  `where<Contact>({ sauce: 'call' })`,
  `where<Contact>([{ id: 1 }, { sauce: 'call' }])`,
  `where<Contact>({ account: { tear: 'a' } })`,
  `where<Contact>({ address: { town: 'Oslo' } })`,
  `where<Contact>({ account: { contacts: { sauce: 'call' } } })`,
  `where<Contact>({ source: 7 })`,
  `where<Contact>({ source: null })`,
  `where<Contact>({ source: ['call', 'web'] })`,
  `where<Contact>({ source: { length: 4 } })`,
  `where<Contact>({ id: MoreThan('1') })`,
  `where<Contact>({ id: Not(Equal('1')) })`,
  `where<Contact>({ stage: 'lost' })`,
  `where<Contact>({ active: 'yes' })`,
  `where<Contact>({ seenAt: 5 })`,
  `where<Contact>({ account: { tier: 'c' } })`,
  `where<Contact>({ account: { tier: Not('c') } })`,
  `where<Contact>({ account: true })`,
  `where<Contact>({ tags: { name: 1 } })`,
  `where<Contact>({ tags: MoreThan(1) })`,
  `where<Contact>({ greet: () => '' })`,
  `where<Contact>('id = 1')`,
];

const LINES = [...PRELUDE.split('\n'), ...[...ACCEPTED, ...REFUSED].map((line) => `${line};`)];
let errors: { line: string; message: string }[];

beforeAll(() => {
  const path = resolve('test/authoring/sample.ts');
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const options = ts.convertCompilerOptionsFromJson(config.compilerOptions, resolve()).options;
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (name) => (resolve(name) === path ? LINES.join('\n') : readFile(name));
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path)!;
  errors = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
    ({ start, messageText }) => ({
      line: LINES[file.getLineAndCharacterOfPosition(start!).line].replace(/;$/, ''),
      message: ts.flattenDiagnosticMessageText(messageText, '\n'),
    }),
  );
}, 180_000);

test('the compiler accepts the sound uses of where()', () => {
  expect(errors.filter(({ line }) => !REFUSED.includes(line))).toEqual([]);
});

test.each(REFUSED)('the compiler refuses %s', (line) => {
  expect(errors.map((error) => error.line)).toContain(line);
});
