// One process may load both builds: an ESM app with its rules in a CommonJS package, or the reverse.
import { deepStrictEqual, notStrictEqual } from 'node:assert';
import { createRequire } from 'node:module';
import { Test } from '@nestjs/testing';
import * as esm from 'nestjs-access-rules';
import { DataSource, EntitySchema } from 'typeorm';

const commonjs = createRequire(import.meta.url)('nestjs-access-rules');
notStrictEqual(esm.AclHelper, commonjs.AclHelper);

class Item {}
const columns = { id: { type: Number, primary: true } };
const entities = [new EntitySchema({ name: 'Item', target: Item, columns })];
const dataSource = new DataSource({ type: 'sqljs', entities, synchronize: true });
await dataSource.initialize();
await dataSource.manager.insert(Item, [{ id: 1 }, { id: 2 }]);

for (const [app, rules] of [
  [esm, commonjs],
  [commonjs, esm],
]) {
  class SecondItemRule {
    process(criteria) {
      criteria.andExpression(new rules.Comparison(new rules.Path('id'), '=', 2));
    }
  }
  rules.AccessRule({ entityClass: Item })(SecondItemRule);

  const module = await Test.createTestingModule({
    imports: [app.AccessRuleModule.forRoot()],
    providers: [SecondItemRule],
  }).compile();
  await module.init();
  const builder = module.get(app.AclHelper).apply(dataSource.createQueryBuilder(Item, 'item'));
  deepStrictEqual(
    (await builder.getMany()).map(({ id }) => id),
    [2],
  );
  await module.close();
}
await dataSource.destroy();
console.log('A rule written with either build is obeyed by the other.');
