import { readFile } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Hono } from 'hono';
import { bearerAuth } from 'hono/bearer-auth';
import { cors } from 'hono/cors';
import { HTTPException } from 'hono/http-exception';
import { serveStatic } from 'hono/serve-static';

const root = fileURLToPath(new URL('public', import.meta.url));

export function createApp(release: string, notes: string[]): Hono {
  const app = new Hono();
  app.use('/api/*', cors());
  // This answers from the head alone, so a client that expects a 100 never sends its body.
  app.on('POST', '/api/*', bearerAuth({ token: 'demo' }));
  app.onError((error, c) =>
    error instanceof HTTPException
      ? error.getResponse()
      : c.json({ error: error.name }, error instanceof SyntaxError ? 400 : 500),
  );

  app.get('/api/release', (c) => c.text(release));
  app.get('/api/notes/:id{[0-9]+}', (c) => {
    const id = Number(c.req.param('id'));
    return id in notes ? c.json({ id, text: notes[id] }) : c.json({ error: 'No such note' }, 404);
  });
  app.post('/api/notes', async (c) => {
    const { text } = await c.req.json();
    return c.json({ id: notes.push(String(text)) - 1 }, 201);
  });
  app.post('/api/files', async (c) => {
    const { file } = await c.req.parseBody();
    return file instanceof Blob
      ? c.json({ name: file.name, size: file.size })
      : c.json({ error: 'No file' }, 400);
  });
  app.get(
    '*',
    serveStatic({
      root,
      join,
      isDir: (path) => path.endsWith(sep),
      getContent: (path) => readFile(path).catch(() => null),
    }),
  );
  return app;
}
