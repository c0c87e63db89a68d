import { Model, NotNullViolation, column, hasMany } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { engineOf } from '../../src/database/database.js';
import { dialect } from '../support/database.js';
import { times, useSchema } from './support/schema.js';

class Order extends Model {
  @column('integer') declare id;
  @hasMany(() => Line) declare lines;
  @hasMany(() => Token) declare tokens;
}

class Line extends Model {
  @column('integer') declare id;
  @column('integer') declare orderId;
  @column('string') declare name;
  @column('integer') declare quantity;
}

class Token extends Model {
  @column('uuid') declare id;
  @column('integer') declare orderId;
}

class Coupon extends Model {
  @column('integer') declare id;
}

// MySQL 8 has no RETURNING. MariaDB stands in for it, with that feature turned off.
describe.runIf(dialect === 'mysql').each([true, false])(
  'without RETURNING, with consecutiveIds: %s',
  (consecutiveIds) => {
    const context = useSchema({
      orders: {},
      lines: { order_id: '-> orders', name: 'string', quantity: 'integer default 1' },
      tokens: { id: 'uuid', order_id: '-> orders' },
      coupons: { id: 'integer default 5' },
    });

    /** Saves an order of these lines while the session's ids rise by this step. Returns its statements. */
    async function save(order, step = 1) {
      const { db } = context;
      Object.assign(engineOf(db).features, { returning: false, consecutiveIds });
      const statements = await db.transaction(async () => {
        await db.current().raw('set session auto_increment_increment = ?', [step]);
        try {
          return await context.statements(() => order.save());
        } finally {
          await db.current().raw('set session auto_increment_increment = 1');
        }
      });
      expect(statements.filter((sql) => /returning/i.test(sql))).toEqual([]);
      return statements;
    }

    async function expectLinesStored(order) {
      const inMemory = order.lines.loaded.map(({ id, name, quantity }) => ({ id, order_id: order.id, name, quantity }));
      expect(await context.rows('lines')).toEqual(inMemory.toSorted((a, b) => a.id - b.id));
      expect(await context.writes(() => Promise.all(order.lines.loaded.map((line) => line.save())))).toEqual([]);
    }

    test.each([1, 3])('siblings get their own ids and defaults at a step of %i', async (step) => {
      const order = Order.new({ lines: times(20, (n) => Line.new({ name: `${n}`, ...(n % 2 && { quantity: n }) })) });
      const writes = context.writesAmong(await save(order, step));
      expect(writes.filter((write) => write === 'insert lines')).toHaveLength(consecutiveIds ? 1 : 20);
      expect(order.lines.loaded[1].id - order.lines.loaded[0].id).toBe(step);
      expect(order.lines.loaded[0].quantity).toBe(1);
      await expectLinesStored(order);
    });

    test('a given id among generated ones does not upset them', async () => {
      const order = Order.new({
        lines: [{}, {}, { id: 70_000 }, {}, {}].map((given, n) => Line.new({ name: `${n}`, ...given })),
      });
      await save(order, 2);
      await expectLinesStored(order);
    });

    test('UUID keys are made beforehand, so their rows always go together', async () => {
      const order = Order.new({ tokens: times(5, () => Token.new()) });
      expect(context.writesAmong(await save(order))).toEqual(['insert orders', 'insert tokens']);
      expect(new Set(await context.column('tokens', 'id'))).toEqual(new Set(order.tokenIds));
    });

    test('a key that cannot be read back is an error, and leaves no row', async () => {
      await expect(save(Coupon.new())).rejects.toThrow(NotNullViolation);
      expect(await context.count('coupons')).toBe(0);
    });
  },
);
