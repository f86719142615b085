import { ENTITIES } from '../reads/support/entities.js';
import { fill, makeRelationsOptional, withoutHidden } from '../reads/support/tables.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { compareWithOracle, TIMEOUT, WITHOUT_JIT } from './compare.js';
import { visibility } from './evaluate.js';

test.each(DATABASES)(
  'on %s a protected read equals the plain read of a copy without the hidden rows',
  async (name) => {
    const open = () => openDatabase(name, ENTITIES, name === 'postgres' ? WITHOUT_JIT : {});
    const [real, copy] = [await open(), await open()];
    makeRelationsOptional(copy.dataSource);
    try {
      await compareWithOracle(
        `deleted rows, ${name}`,
        name,
        real.dataSource,
        copy.dataSource,
        ({ tables, rules, user }) =>
          fill(copy.dataSource, withoutHidden(tables, visibility(tables, rules, user))),
      );
    } finally {
      await Promise.all([real.close(), copy.close()]);
    }
  },
  TIMEOUT,
);
