import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { chinookDir, loadChinook } from '../chinook/load.js';
import { folderWith } from '../migrations/support.js';
import { useDatabase } from '../support/database.js';
import { kinrecord, modelsIn, typeErrors } from './support.js';

describe.skipIf(!chinookDir)('pulling Chinook (skipped unless CHINOOK_DIR is set)', () => {
  const context = useDatabase();

  test('gives models that compile, pass the check and follow their links', async () => {
    await loadChinook(context.url);
    const folder = folderWith();
    const pulled = await kinrecord(folder, 'pull', '--url', context.url, '--out', 'db');
    expect(pulled).toMatchObject({ code: 0, out: expect.not.stringContaining('note:') });
    expect(readdirSync(join(folder, 'db')).join(' ').replaceAll('.ts', '')).toBe(
      'album artist customer employee genre index invoice-line invoice media-type playlist track',
    );
    expect(typeErrors(folder)).toEqual([]);
    expect(await kinrecord(folder, 'check', '--strict', '--url', context.url, '--models', 'db')).toEqual({
      code: 0,
      out: 'Checked 10 models: 0 errors, 0 warnings.\n',
      err: '',
    });

    const { Track, Employee, Playlist } = await modelsIn(join(folder, 'db'));
    const track = await Track.find(1);
    expect([track.unitPrice, (await (await track.album).artist).name]).toEqual(['0.99', 'AC/DC']);
    expect(await track.playlists.order({ id: 'asc' }).ids()).toEqual([1, 8, 17]);
    expect(await (await Playlist.find(1)).tracks.count()).toBe(3290);
    const manager = await Employee.find(2);
    expect([(await manager.reportsTo).id, await manager.reportsToEmployees.count()]).toEqual([1, 3]);
    expect(await (await Employee.find(3)).customers.count()).toBe(21);
  });
});
