import { runInThisContext } from 'node:vm';
import { Comparison, Now, Path, Previous, where } from 'nestjs-access-rules';
import { EntitySchema, MoreThan } from 'typeorm';
import { DATABASES } from '../support/databases.js';
import { is, useDatabase } from './harness.js';

const MINUTES = [-3000, -600, -20, -10, 10, 600, 3000];
const TYPES = {
  sqlite: ['datetime'],
  postgres: ['timestamp', 'timestamptz'],
  mariadb: ['datetime', 'timestamp'],
} as const;
const OTHER_ZONES = {
  postgres: { extra: { options: '-c timezone=America/New_York' } },
  mariadb: { timezone: '-03:30' },
  sqlite: {},
};

describe.each(['Asia/Tokyo', 'America/Los_Angeles'])('with the app in %s', (zone) => {
  // Jest gives a suite a copy of `process.env`, which the clock does not read.
  const env = runInThisContext('process.env') as NodeJS.ProcessEnv;
  const { TZ } = env;
  beforeAll(() => void (env.TZ = zone));
  afterAll(() => void (TZ === undefined ? delete env.TZ : (env.TZ = TZ)));

  describe.each(DATABASES)('Now on %s', (name) => {
    const nullable = true;
    const columns = TYPES[name].flatMap((type) => [
      [`given_${type}`, { type, nullable }],
      [`filled_${type}`, { type, nullable, default: () => 'CURRENT_TIMESTAMP' }],
    ]);
    const Event = new EntitySchema<any>({
      name: 'Event',
      columns: {
        n: { type: 'int', primary: true },
        createdAt: { type: TYPES[name][0], createDate: true },
        day: { type: 'date' },
        ...Object.fromEntries(columns),
      },
    });
    const days = new Map<number, string>();
    const db = useDatabase(
      name,
      [Event],
      ({ manager }) =>
        manager.insert(
          Event,
          MINUTES.map((n) => {
            const moment = new Date(Date.now() + n * 60_000);
            days.set(n, moment.toLocaleDateString('sv'));
            return {
              n,
              day: moment,
              ...Object.fromEntries(TYPES[name].map((type) => [`given_${type}`, moment])),
            };
          }),
        ),
      zone === 'Asia/Tokyo' ? {} : OTHER_ZONES[name],
    );
    const visible = (given: any) => db.visible(Event, given);

    test('the zone is in force', () =>
      expect(Math.abs(new Date().getTimezoneOffset())).toBeGreaterThan(400));

    test.each(['createdAt', ...TYPES[name].map((type) => `filled_${type}`)])(
      '%s, which the database fills',
      async (field) => {
        expect(await visible(where({ [field]: MoreThan(new Now(-15 * 60)) }))).toEqual(MINUTES);
        expect(await visible(is(field, '>', new Now(15 * 60)))).toEqual([]);
      },
    );

    test.each(TYPES[name])('a %s that the app fills', async (type) => {
      const path = new Path(`given_${type}`);
      expect(await visible(new Comparison(path, '>', new Now(-15 * 60)))).toEqual([
        -10, 10, 600, 3000,
      ]);
      expect(await visible(new Comparison(new Now(), '>=', path))).toEqual([-3000, -600, -20, -10]);
    });

    test("a date is compared with the app's day", async () => {
      // Moved to the app's noon, so that midnight cannot pass during the test.
      const noon = new Date().setHours(12, 0, 0, 0);
      const today = new Date(noon).toLocaleDateString('sv');
      for (const hours of [-11, 0, 11]) {
        const now = new Now((noon - Date.now()) / 1000 + hours * 3600);
        expect(await visible(is('day', '>=', now))).toEqual(
          MINUTES.filter((n) => days.get(n)! >= today),
        );
      }
    });

    test('against a Date', async () => {
      const soon = new Date(Date.now() + 600_000);
      expect(await visible(new Comparison(new Now(), '<', soon))).toEqual(MINUTES);
      expect(await visible(new Comparison(new Now(1200), '<', soon))).toEqual([]);
    });

    test('what cannot be meant is refused', async () => {
      await expect(visible(is('n', '<', new Now()))).rejects.toThrow(/Now needs a date column/);
      await expect(visible(is('n', '<', new Previous('n')))).rejects.toThrow(
        /only stand in criteria.requireAfter/,
      );
      expect(() => is('day', 'CONTAINS', new Now())).toThrow(/Now cannot stand beside/);
      expect(() => new Now(NaN)).toThrow(/number of seconds/);
    });
  });
});
