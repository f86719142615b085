import { AclHelper } from 'nestjs-access-rules';

test('the main entry loads without the optional peer', () => {
  expect(() => require.resolve('@orama/orama')).toThrow(/Cannot find module/);
  expect(AclHelper).toBeInstanceOf(Function);
});
