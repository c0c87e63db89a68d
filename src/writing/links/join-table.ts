import { execute } from '../../database/execute.js';
import { RecordNotSaved } from '../../errors.js';
import type { Association, Habtm } from '../../mapping/association.js';
import { keyParts } from '../../mapping/keys.js';
import type { Key } from '../../mapping/keys.js';
import { hasChanges } from '../../records/changes.js';
import type { Link } from '../../records/slot.js';
import { isPersisted } from '../../records/state.js';
import type { Rec } from '../../records/state.js';
import { chunksOf, mostKeys } from '../../sql/chunks.js';
import { insertStatements } from '../../sql/mutations.js';
import { blankQuery, keyIn, where } from '../../sql/query.js';
import type { Condition } from '../../sql/query.js';
import { isScoped } from '../../sql/route.js';
import { groupBy } from '../../support/lists.js';
import type { Operation } from '../operation.js';
import { assertReachable, primaryKeyOf } from '../rows.js';
import { changeOwned } from './foreign-key.js';
import type { Linker } from './slots.js';

/** A record that is linked is saved too, if it is new or changed. */
export function saveTargets(op: Operation, association: Association, links: readonly Link[]): Promise<void> {
  for (const { record } of links) assertReachable(op, association, record);
  return op.save(links.map(({ record }) => record).filter((record) => !isPersisted(record) || hasChanges(record)));
}

export function deleteJoinRows(
  op: Operation,
  { name, toJoin }: Habtm,
  owners: readonly Rec[],
  ...conditions: readonly Condition[]
): Promise<void> {
  return changeOwned(op, [{ name, hop: toJoin, query: where(blankQuery(toJoin.target), ...conditions) }], owners);
}

export async function deleteLinks(
  op: Operation,
  association: Habtm,
  owner: Rec,
  memberKeys: readonly Key[],
  picking = (keys: readonly Key[]): Condition => keyIn(association.fromJoin.from, keys),
): Promise<void> {
  for (const keys of chunksOf(memberKeys, mostKeys(association.fromJoin.from.length)))
    await deleteJoinRows(op, association, [owner], picking(keys));
}

export async function insertLinks(
  op: Operation,
  { toJoin, target, label }: Habtm,
  links: readonly Link[],
): Promise<void> {
  const model = toJoin.target;
  const rows = links.map(({ owner, record }) => {
    if (!isPersisted(record))
      throw new RecordNotSaved(record, `${label} cannot link a ${target.name} that is not saved.`);
    const ownerKey = primaryKeyOf(owner);
    const key = primaryKeyOf(record);
    return model.columns.length === 2
      ? [ownerKey, key]
      : [...keyParts(ownerKey, toJoin.from), ...keyParts(key, target.key)];
  });
  for (const { statement } of insertStatements(op.engine, {
    model,
    columns: model.columns,
    rows,
    defaultOf: () => 'default',
  }))
    await execute(op.engine, statement);
}

/** `habtm`: a row of a table without a model is the link. Removing a member never deletes the member. */
export const joinTableLinker: Linker<Habtm> = {
  async link(op, association, links) {
    await saveTargets(op, association, links);
    // A member may be the very record whose save led here, and get its id only afterwards.
    const [ready, waiting] = [
      links.filter(({ record }) => isPersisted(record)),
      links.filter(({ record }) => !isPersisted(record)),
    ];
    await insertLinks(op, association, ready);
    if (waiting.length > 0) op.progress.postponed.push(() => insertLinks(op, association, waiting));
  },

  async unlink(op, association, links) {
    for (const [owner, own] of groupBy(links, (link) => link.owner)) {
      const keys = own.map(({ record }) => primaryKeyOf(record));
      await deleteLinks(op, association, owner, keys);
    }
  },

  async unlinkAll(op, association, owners) {
    if (isScoped(association.path)) return false;
    await deleteJoinRows(op, association, owners);
    return true;
  },
};
