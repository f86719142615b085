import { Comparison, Criteria, Exists, Path, Subquery } from 'nestjs-access-rules';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { useStage } from '../write-oracle/support/stage.js';

// No member's value is its position, which is what MariaDB would compare with a number.

@Entity()
class Dossier {
  @PrimaryColumn() id!: number;
  @Column({ type: 'simple-enum', enum: [0, 1, 2] }) listed!: number;
  @Column({ type: 'simple-enum', enum: ['low', 'high'], default: 'low' }) named!: string;
  @Column({ type: 'decimal', precision: 5, scale: 2, default: 1 }) score!: string;
  @Column() counted!: number;
}

@Entity()
class Clearance {
  @PrimaryColumn() id!: number;
  @Column({ type: 'simple-enum', enum: [0, 1, 2] }) listed!: number;
  @Column() counted!: number;
}

const all = () => new Criteria('ORM', Clearance, 'held');
const held = (field: string) => new Subquery(Clearance, 'held', all(), field);

describe.each(DATABASES)('on %s, an enum beside a number', (name) => {
  const stage = useStage(name, {
    entities: [Dossier, Clearance],
    rules: [
      rule({ entityClass: Dossier }, (criteria) =>
        criteria.andExpression((criteria.user as any).expression(criteria.alias)),
      ),
    ],
    rows: {
      dossier: [0, 1, 2].map((id) => ({ id, listed: `${id}`, counted: id })),
      clearance: [{ id: 1, listed: '1', counted: 1 }],
    },
  });
  const shown = async (expression: (alias: string) => unknown) => {
    const rows = await stage.as((manager) => manager.find(Dossier), { expression });
    return rows.map(({ id }) => id).sort();
  };

  describe.each([
    ['listed', 'counted'],
    ['counted', 'listed'],
  ])('as %s and %s', (own, other) => {
    test.each([
      ['IN', [1]],
      ['NIN', [0, 2]],
    ] as const)('is compared by value with %s', async (operator, ids) => {
      expect(await shown(() => new Comparison(new Path(own), operator, held(other)))).toEqual(ids);
    });

    test.each([
      ['=', [1]],
      ['<>', [0, 2]],
      ['<=', [0, 1]],
    ] as const)('is compared by value with %s', async (operator, ids) => {
      const exists = (alias: string) => {
        const fits = new Comparison(new Path(own, alias), operator, new Path(other));
        return new Exists(new Subquery(Clearance, 'held', all().andExpression(fits)));
      };
      expect(await shown(exists)).toEqual(ids);
    });
  });

  if (name !== 'mariadb') return;

  test('is compared with a decimal by value, or else refused', async () => {
    expect(await shown(() => new Comparison(new Path('score'), '<>', new Path('listed')))).toEqual([
      0, 2,
    ]);
    const among = () => new Comparison(new Path('score'), 'IN', held('listed'));
    await expect(shown(among)).rejects.toThrow('may have a fraction');
  });

  test('is refused if its members are names', async () => {
    const named = () => new Comparison(new Path('named'), 'IN', held('counted'));
    await expect(shown(named)).rejects.toThrow('its members are names');
  });
});
