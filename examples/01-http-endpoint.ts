// How do I create a book with its genre_ids from a request, and answer 422 with the errors?
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { InvalidValue, RecordInvalid, RecordNotFound, UnknownAttribute, column, habtm, validates } from 'kinrecord';
import type { HasMany } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class Genre extends Base {
  @column('string') declare name: string;
}

class Book extends Base {
  @column('string') @validates({ presence: true }) declare title: string;
  @column('boolean', { default: false }) declare featured: boolean;

  @habtm(() => Genre) declare genres: HasMany<typeof Genre>;
  declare genreIds: number[];
}

async function createBook(request: IncomingMessage): Promise<[status: number, body: unknown]> {
  try {
    const book = await Book.create(Book.permit(await json(request), ['title', 'genreIds']));
    return [201, { ...book.toJSON(), genreIds: await book.genres.ids() }];
  } catch (error) {
    if (error instanceof RecordInvalid) return [422, { errors: error.record.errors }];
    if (error instanceof RecordNotFound) return [422, { errors: { genreIds: ['names a genre that does not exist'] } }];
    if (error instanceof UnknownAttribute || error instanceof InvalidValue) return [400, { error: error.code }];
    if (error instanceof SyntaxError) return [400, { error: 'INVALID_JSON' }];
    console.error(error);
    return [500, { error: 'INTERNAL' }];
  }
}

const tables: Tables = {
  genres(table) {
    table.increments();
    table.string('name');
  },
  books(table) {
    table.increments();
    table.string('title');
    table.boolean('featured');
  },
  books_genres(table) {
    foreignKey(table, 'book_id', 'books');
    foreignKey(table, 'genre_id', 'genres');
  },
};

await withTables(tables, async () => {
  await Genre.insertAll([{ name: 'Fantasy' }, { name: 'Poetry' }]);
  const ids = (await Genre.order('id').ids()).map(String);

  const server = createServer(async (request, response) => {
    const [status, body] = await createBook(request);
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  async function post(body: object): Promise<string> {
    const { port } = server.address() as AddressInfo;
    const response = await fetch(`http://127.0.0.1:${port}/books`, { method: 'POST', body: JSON.stringify(body) });
    return `${response.status} ${await response.text()}`;
  }

  try {
    // Forms send ids as strings, and a blank one for "none".
    console.log('Valid:', await post({ title: 'Earthsea', genre_ids: ['', ...ids] }));
    console.log('No title:', await post({ title: '', genre_ids: ids }));
    console.log('Unknown genre:', await post({ title: 'Tehanu', genre_ids: [999] }));
    console.log('Not permitted:', await post({ title: 'Tehanu', featured: true }));
    console.log('Books stored:', await Book.pluck('title'));
  } finally {
    server.close();
  }
});
