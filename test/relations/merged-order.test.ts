import { describe, expect, test } from 'vitest';
import { Task, User, idsOf, useOffice } from './office.js';

// Default and association scopes bring such orders along unasked.

useOffice();

describe('ordered by a column that is merged away, each result is placed by its least or greatest value', () => {
  const owned = () => Task.whereNot({ ownerId: null });

  test('in groups', async () => {
    const counts = (order) => owned().order(order).group('ownerId').count();
    expect([...(await counts({ id: 'desc' }))].flat()).toEqual([2, 2, 1, 3]);
    expect([...(await counts({ id: 'asc' }))].flat()).toEqual([1, 3, 2, 2]);
    expect(await Task.order({ done: 'desc' }).group('ownerId').offset(2).pluck('ownerId')).toEqual([null]);
  });

  test('in distinct values', async () => {
    expect(await Task.order({ id: 'desc' }).distinct().pluck('ownerId')).toEqual([null, 2, 1]);
  });

  test('in distinct records, by a joined column', async () => {
    const users = User.joins('tasks')
      .distinct()
      .order({ tasks: { points: 'desc nulls last' } });
    expect(idsOf(await users)).toEqual([2, 1]);
    expect((await users.last()).id).toBe(1);
  });

  test('in a limited preload', async () => {
    const best = (tasks) =>
      tasks
        .joins('owner')
        .distinct()
        .order({ owner: { name: 'desc' } }, 'id')
        .limit(2);
    const ann = await User.preload({ watched: best }).find(1);
    expect(idsOf(ann.watched.loaded)).toEqual([4, 5]);
  });
});

test('a distinct, ordered slice can be summed, searched, used as a subquery and updated', async () => {
  const top = Task.joins('owner').distinct().order({ points: 'desc nulls last' }).limit(2);
  expect(await top.sum('points')).toBe(8);
  expect((await top.find(1)).id).toBe(1);
  expect(await Task.where({ id: top }).order('id').ids()).toEqual([1, 4]);
  expect(await top.updateAll({ title: 'top' })).toBe(2);
  expect(await Task.where({ title: 'top' }).order('id').ids()).toEqual([1, 4]);
});

test('distinct records can place their nulls, also with counts', async () => {
  const tasks = Task.distinct().order({ points: 'asc nulls last' }, 'id');
  expect(idsOf(await tasks)).toEqual([2, 6, 5, 1, 4, 3]);
  expect((await tasks.withCount('owner')).map(({ extras }) => extras.ownerCount)).toEqual([1, 0, 1, 1, 1, 1]);
});
