import http from 'node:http';
import https from 'node:https';
import express from 'express';
import * as fw from 'framewright';
import { acceptWebSocket } from 'framewright/node';
import { Hono } from 'hono';
import { serve, serveWith } from './network.js';

/** The ways to serve WebSocket inside an application. Each has a page at / and the socket at /ws, and gives its port. */
export const HOSTS = {
  Express(pipeline, options, tls) {
    const app = express().get('/', (_, response) => response.send('page'));
    const server = tls ? https.createServer(tls, app) : http.createServer(app);
    return serveWith(
      server.on('upgrade', (...given) => acceptWebSocket(...given, { pipeline, onError() {}, ...options })),
    );
  },
  async Hono(pipeline, options, tls) {
    const app = new Hono()
      .get('/', (c) => c.html('page'))
      .get('/ws', (c) => c.env.upgrade(pipeline, options));
    return (
      await serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(new fw.FetchHandler(app.fetch)), {
        tls,
      })
    ).port;
  },
};
