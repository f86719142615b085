import { AclHelper } from 'nestjs-access-rules';

test.each(['@orama/orama', '@casl/ability'])('the main entry loads without %s', (peer) => {
  expect(() => require.resolve(peer)).toThrow(/Cannot find module/);
  expect(AclHelper).toBeInstanceOf(Function);
});

test("CASL's entry names the peer that it lacks", () => {
  expect(() => jest.requireActual('nestjs-access-rules/casl')).toThrow(
    "Cannot find module '@casl/ability'",
  );
});
