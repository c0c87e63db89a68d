import type { Engine } from '../database/engine.js';
import { pathFrom } from '../mapping/association.js';
import type { Association, Path } from '../mapping/association.js';
import type { Meta } from '../mapping/meta.js';
import { NO_MEMBERS, attach } from '../records/attach.js';
import { findSlot } from '../records/slot.js';
import { metaOfRecord, recordEngine } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { blankQuery, combine, isCompound, withDefaults } from '../sql/query.js';
import type { Preload, Query } from '../sql/query.js';
import { lastQuery, readsOwner, refine, routeOf } from '../sql/route.js';
import type { Route } from '../sql/route.js';
import { groupBy } from '../support/lists.js';
import { fetchMembers, signatureOf } from './members.js';
import { loadRecursively } from './recursion.js';
import { keepSiblings } from './rows.js';

/** What a preload hands down to those nested in it. */
export interface Inherited {
  readonly strict: boolean | undefined;
  /** What keeps the lists of siblings alive. */
  readonly anchor: object | undefined;
}

/** Owners that one statement can serve, if their scopes agree. */
interface Party {
  readonly association: Association;
  readonly engine: Engine;
  readonly path: Path | undefined;
  readonly owners: Rec[];
}

function mergeByName(preloads: readonly Preload[]): Preload[] {
  return [...groupBy(preloads, ({ name }) => name).values()].map((same) =>
    same.reduce((first, second) => ({
      name: first.name,
      nested: [...first.nested, ...second.nested],
      refine:
        first.refine && second.refine
          ? (target: Meta) => combine(first.refine!(target), second.refine!(target))
          : (first.refine ?? second.refine),
      recursion: second.recursion ?? first.recursion,
    })),
  );
}

/** Records that lack the association are left out: under a polymorphic parent or a base class, only some have it. */
function partiesOf(records: readonly Rec[], name: string): Party[] {
  const parties: Party[] = [];
  let party: Party | undefined;
  for (const record of records) {
    const association = metaOfRecord(record).associations.get(name);
    if (!association) continue;
    const engine = recordEngine(record);
    const path = pathFrom(association, record);
    if (party?.association !== association || party.engine !== engine || party.path !== path) {
      party = parties.find(
        (other) => other.association === association && other.engine === engine && other.path === path,
      );
      if (!party) parties.push((party = { association, engine, path, owners: [] }));
    }
    party.owners.push(record);
  }
  return parties;
}

function leavesOut(refinement: Query): boolean {
  return refinement.wheres.length + refinement.selects.length > 0 || refinement.unscoped || isCompound(refinement);
}

function routesOf({ engine, owners }: Party, path: Path): [Route, Rec[]][] {
  if (!readsOwner(path)) return [[routeOf(path), owners]];
  const evaluated = owners.map((owner) => ({ owner, route: routeOf(path, owner) }));
  const groups = groupBy(evaluated, ({ route }) => signatureOf(engine, route));
  return [...groups.values()].map((group) => [group[0]!.route, group.map(({ owner }) => owner)]);
}

function membersOf(owners: readonly Rec[], association: Association): Rec[] {
  const members = new Set<Rec>();
  for (const owner of owners) for (const member of findSlot(owner, association)?.records ?? []) members.add(member);
  return [...members];
}

/** Loads one party. Returns the preloads that its scopes and refinement add. */
async function loadParty(party: Party, preload: Preload, { strict, anchor }: Inherited): Promise<Preload[]> {
  const { association, engine, path } = party;
  if (!path) {
    for (const owner of party.owners) attach(owner, association, NO_MEMBERS);
    return [];
  }
  const wanting = preload.refine
    ? party.owners
    : party.owners.filter((owner) => findSlot(owner, association)?.load !== 'full');
  let added: readonly Preload[] = [];
  for (const [whole, owners] of wanting.length > 0 ? routesOf({ ...party, owners: wanting }, path) : []) {
    const refinement = preload.refine?.(lastQuery(whole).model);
    const refined = refine(whole, refinement);
    const route =
      association.many || !refinement
        ? refined
        : refine(refined, { ...blankQuery(refinement.model), limit: lastQuery(whole).limit });
    const fetched = await fetchMembers(engine, route, owners, {
      share: true,
      strict,
      withJoinRecords: association.kind === 'through',
    });
    const load = refinement && leavesOut(refinement) ? 'partial' : 'full';
    owners.forEach((owner, index) => attach(owner, association, fetched.members[index]!, load));
    keepSiblings(anchor, fetched.all);
    added = withDefaults(lastQuery(route)).preloads;
  }
  return [...added];
}

async function preloadOne(records: readonly Rec[], preload: Preload, inherited: Inherited): Promise<void> {
  const { recursion } = preload;
  const reached: Rec[][] = [];
  for (const party of partiesOf(records, preload.name)) {
    const { association, engine, owners } = party;
    if (recursion) {
      const nodes = await loadRecursively(engine, association, owners, recursion.maxDepth, inherited.strict);
      keepSiblings(inherited.anchor, nodes);
      reached.push(owners, nodes);
      continue;
    }
    const added = await loadParty(party, preload, inherited);
    if (added.length + preload.nested.length === 0) continue;
    const members = membersOf(owners, association);
    if (added.length > 0) await preloadAll(members, added, inherited);
    reached.push(members);
  }
  if (preload.nested.length > 0)
    await preloadAll(reached.length === 1 ? reached[0]! : [...new Set(reached.flat())], preload.nested, inherited);
}

/** One statement for each association, those of one level side by side. */
export async function preloadAll(
  records: readonly Rec[],
  preloads: readonly Preload[],
  inherited: Inherited,
): Promise<void> {
  if (records.length === 0 || preloads.length === 0) return;
  await Promise.all(mergeByName(preloads).map((preload) => preloadOne(records, preload, inherited)));
}

/** A lone record is often taken out of its list, so it has to be the anchor itself. */
export function anchorOf(records: readonly Rec[]): object {
  return records.length === 1 ? records[0]! : records;
}
