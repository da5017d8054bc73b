// The least that a server on Koa and its router can do for a subscriber: note its socket, and answer.
// node bare-koa.js PORT
import { writeSync } from 'node:fs';
import Router from '@koa/router';
import Koa from 'koa';

const descriptors = [];
let lastId = 0;

const router = new Router()
  .get('/sub/:channel', (ctx) => {
    ctx.respond = false;
    descriptors.push(ctx.socket._handle.fd);
    ctx.socket.write('HTTP/1.1 200 OK\r\n\r\n');
  })
  .post('/pub/:channel', async (ctx) => {
    const frame = Buffer.from(`data: ${Buffer.concat(await ctx.req.toArray())}\nid: ${++lastId}\n\n`);
    for (const fd of descriptors) writeSync(fd, frame);
    ctx.body = { status: 'ok' };
  });

const app = new Koa().use(router.routes());
app.silent = true;
app.listen({ host: '127.0.0.1', port: Number(process.argv[2]), backlog: 4096 }).keepAliveTimeout = 0;
