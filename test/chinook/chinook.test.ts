import { InvalidForeignKey } from 'kinrecord';
import { afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { chinookDir, loadChinook } from './load.js';
import { Album, Artist, Customer, Employee, Invoice, Playlist, Track, named } from './models.js';

if (!chinookDir)
  process.stderr.write(
    `Skipping Chinook on ${dialect}: set CHINOOK_DIR to a folder with its mysql.sql, postgres.sql and sqlite.sql.\n`,
  );

const ascending = (a, b) => a - b;
const byPair = (a, b) => a[0] - b[0] || a[1] - b[1];
const idsOf = (records) => records.map(({ id }) => id).sort(ascending);

describe.skipIf(!chinookDir)('Chinook', () => {
  const context = useDatabase();
  beforeAll(() => loadChinook(context.url));
  afterEach(() => vi.unstubAllEnvs());

  /** Runs hand-written SQL, whose capitalised words are Chinook's names, and gives each row as a list. */
  async function rows(sql: string): Promise<any[][]> {
    const result = await context.db.knex.raw(sql.replace(/\b[A-Z][a-z]\w*(?=([^']*'[^']*')*[^']*$)/g, named));
    return { sqlite: () => result, mysql: () => result[0], postgres: () => result.rows }[dialect]().map(Object.values);
  }
  const values = async (sql) => (await rows(sql)).map(([first]) => first);
  const count = async (from) => Number((await values(`select count(*) from ${from}`))[0]);

  describe('reading', () => {
    it('preloads every artist, album and track in three statements', async () => {
      let artists;
      const statements = await context.statements(async () => (artists = await Artist.preload({ albums: 'tracks' })));
      const albums = artists.flatMap((artist) => artist.albums.loaded);
      const tracks = artists.flatMap((artist) =>
        artist.albums.loaded.flatMap((album) =>
          album.tracks.loaded.map(({ id, name }) => [id, album.id, artist.id, name]),
        ),
      );

      expect(statements).toHaveLength(3);
      expect([artists.length, albums.length, tracks.length]).toEqual([275, 347, 3503]);
      expect(idsOf(artists)).toEqual(await values('select ArtistId from Artist order by 1'));
      expect(tracks.sort(byPair)).toEqual(
        await rows(
          'select TrackId, t.AlbumId, ArtistId, Name from Track t join Album a on a.AlbumId = t.AlbumId order by 1',
        ),
      );
    });

    it('finds the artists who have no album', async () => {
      const expected = await values(
        'select ArtistId from Artist where ArtistId not in (select ArtistId from Album) order by 1',
      );

      expect(expected).toHaveLength(71);
      expect(idsOf(await Artist.whereMissing('albums'))).toEqual(expected);
      expect(idsOf(await Artist.leftJoins('albums').where({ albums: { id: null } }))).toEqual(expected);
    });

    it('reads every playlist link, preloaded, joined and counted', async () => {
      const expected = await rows('select PlaylistId, TrackId from PlaylistTrack order by 1, 2');
      const playlists = await Playlist.preload('tracks').withCount('tracks');
      const links = playlists.flatMap((playlist) => playlist.tracks.loaded.map((track) => [playlist.id, track.id]));

      expect(expected).toHaveLength(8715);
      expect(links.sort(byPair)).toEqual(expected);
      expect((await Playlist.joins('tracks').pluck('id', 'tracks.id')).sort(byPair)).toEqual(expected);
      for (const { id, extras } of playlists)
        expect(extras.tracksCount).toBe(expected.filter(([playlistId]) => playlistId === id).length);
    });

    it("reaches an artist's customers through albums, tracks, invoice lines and invoices", async () => {
      const expected = await values(`
        select distinct CustomerId from Artist r
        join Album a on a.ArtistId = r.ArtistId join Track t on t.AlbumId = a.AlbumId
        join InvoiceLine l on l.TrackId = t.TrackId join Invoice i on i.InvoiceId = l.InvoiceId
        where r.Name = 'Iron Maiden' order by 1`);
      const artist = Artist.where({ name: 'Iron Maiden' });

      expect(expected).toHaveLength(27);
      expect(idsOf(await (await artist.first())!.customers)).toEqual(expected);
      expect(idsOf((await artist.preload('customers').first())!.customers.loaded)).toEqual(expected);
      expect((await artist.joins('customers').distinct().pluck('customers.id')).sort(ascending)).toEqual(expected);
      expect(await (await artist.first())!.customers.count()).toBe(27);
    });

    it("batches each track's artist in a loop", async () => {
      const tracks = await Track.order('id');
      const names = [];
      const statements = await context.statements(async () => {
        for (const track of tracks) names.push((await track.artist)!.name);
      });

      expect(names).toEqual(
        await values(`select r.Name from Track t join Album a on a.AlbumId = t.AlbumId
          join Artist r on r.ArtistId = a.ArtistId order by TrackId`),
      );
      expect(statements.length).toBeLessThan(30);
    });

    it("limits a preload to each album's two longest tracks", async () => {
      const albums = await Album.preload({ tracks: (tracks) => tracks.order({ milliseconds: 'desc' }, 'id').limit(2) });

      expect(albums.flatMap((album) => album.tracks.loaded.map(({ id }) => [album.id, id])).sort(byPair)).toEqual(
        await rows(`select AlbumId, TrackId from Track t where 2 > (
          select count(*) from Track o where o.AlbumId = t.AlbumId
          and (o.Milliseconds > t.Milliseconds or o.Milliseconds = t.Milliseconds and o.TrackId < t.TrackId)
        ) order by 1, 2`),
      );
    });

    it.each([
      ['UTC', 0],
      ['America/Los_Angeles', 480],
      ['Asia/Tokyo', -540],
    ])("gives the manager's manager and the date of birth under TZ=%s", async (zone, offset) => {
      vi.stubEnv('TZ', zone);
      const [[id, born]] = await rows(`
        select top.EmployeeId, cast(top.BirthDate as char(19)) from Employee e
        join Employee m on m.EmployeeId = e.ReportsTo join Employee top on top.EmployeeId = m.ReportsTo
        where e.EmployeeId = 8`);
      const top = await (await (await Employee.find(8)).manager)!.manager;

      expect(new Date('1962-02-18').getTimezoneOffset()).toBe(offset);
      expect([id, born]).toEqual([1, '1962-02-18 00:00:00']);
      expect([top!.id, top!.birthDate]).toEqual([id, new Date(`${born}Z`)]);
      expect(await Employee.where({ birthDate: top!.birthDate }).ids()).toEqual([id]);
    });

    it('follows the chain of command in both directions', async () => {
      expect((await (await Employee.find(8)).manager.recursive()).map(({ id }) => id)).toEqual([6, 1]);
      expect(idsOf(await (await Employee.find(1)).reports.recursive())).toEqual(
        await values('select EmployeeId from Employee where ReportsTo is not null order by 1'),
      );
    });

    it('totals the invoices to the cent, in all and by country', async () => {
      const money = (sum) => Number(sum).toFixed(2);
      const byCountry = await rows('select BillingCountry, sum(Total) from Invoice group by BillingCountry');

      expect(money((await values('select sum(Total) from Invoice'))[0])).toBe('2328.60');
      expect(await Invoice.sum('total')).toBe('2328.60');
      expect(await Invoice.group('billingCountry').sum('total')).toEqual(
        new Map(byCountry.map(([country, sum]) => [country, money(sum)])),
      );
    });
  });

  describe('writing', () => {
    it("changes only the links that differ when a playlist's trackIds are assigned", async () => {
      // Each engine's own identity of a row, which a deleted and reinserted link would not keep. InnoDB shows none.
      const identity = { sqlite: 'rowid', postgres: 'xmin::text', mysql: '0' }[dialect];
      const links = (where) =>
        rows(`select PlaylistId, TrackId, ${identity} from PlaylistTrack where ${where} order by 1, 2`);
      const before = await values('select TrackId from PlaylistTrack where PlaylistId = 16 order by 1');
      const [dropped, kept, added] = [before.slice(0, 5), before.slice(5), [1, 2, 3]];
      const untouched = `PlaylistId <> 16 or TrackId in (${kept.join()})`;
      const others = await links(untouched);
      const playlist = await Playlist.find(16);
      const writes = [];
      onTestFinished(
        context.db.onQuery(({ sql, bindings }) => {
          const verb = /^(insert|update|delete)/.exec(sql)?.[1];
          if (verb) writes.push([verb, [...new Set(bindings.flat().map(Number))].sort(ascending)]);
        }),
      );

      playlist.trackIds = [...kept, ...added];
      await playlist.save();

      expect(writes).toEqual([
        ['delete', [16, ...dropped]],
        ['insert', [...added, 16]],
      ]);
      expect(await values('select TrackId from PlaylistTrack where PlaylistId = 16 order by 1')).toEqual([
        ...added,
        ...kept,
      ]);
      expect(await links(untouched)).toEqual(others);
    });

    const sales = () =>
      Promise.all(['Customer', 'Invoice', 'InvoiceLine'].map((table) => rows(`select * from ${table} order by 1`)));

    it('has its foreign keys enforced', async () => {
      await expect((await Customer.find(2)).delete()).rejects.toThrow(InvalidForeignKey);
    });

    it('removes nothing when the last callback of a cascade throws', async () => {
      const before = await sales();
      let invoicesLeft;
      onTestFinished(
        Customer.observe({
          async afterDestroy() {
            invoicesLeft = await Invoice.where({ customerId: 1 }).count();
            throw new Error('The archive is down');
          },
        }),
      );

      await expect((await Customer.find(1)).destroy()).rejects.toThrow('The archive is down');

      expect(invoicesLeft).toBe(0);
      expect(await sales()).toEqual(before);
    });

    it("destroys a customer's invoices and their lines, and nobody else's", async () => {
      const [customers, invoices, lines] = await sales();
      const own = await values('select InvoiceId from Invoice where CustomerId = 1');
      expect([own.length, await count(`InvoiceLine where InvoiceId in (${own.join()})`)]).toEqual([7, 38]);

      await (await Customer.find(1)).destroy();

      expect(await sales()).toEqual([
        customers.filter(([id]) => id !== 1),
        invoices.filter(([id]) => !own.includes(id)),
        lines.filter(([, invoiceId]) => !own.includes(invoiceId)),
      ]);
    });
  });
});
