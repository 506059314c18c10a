// The baseline: reads every backend and forwards the first of each pair, without parsing anything.
// Usage: relay.js PORT URL...
import { Agent, createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';

const [port, ...backends] = process.argv.slice(2);
const agent = new Agent({ keepAlive: true });
const headers = { 'content-type': 'application/x-protobuf', 'content-encoding': 'snappy' };

createServer(async (incoming, outgoing) => {
  if (incoming.method !== 'POST') return outgoing.end();
  outgoing.setMaxListeners(0);
  const body = await buffer(incoming);
  const replies = backends.map(
    (url) =>
      new Promise((resolve, reject) => {
        request(`${url}/api/v1/read`, { method: 'POST', agent, headers }, resolve)
          .on('error', reject)
          .end(body);
      }),
  );
  const discarded = replies
    .filter((_, i) => i % 2 === 1)
    .map(async (reply) => finished((await reply).resume()));
  outgoing.setHeader('content-type', (await replies[0]).headers['content-type']);
  for (let i = 0; i < replies.length; i += 2)
    await pipeline(await replies[i], outgoing, { end: false });
  await Promise.all(discarded);
  outgoing.end();
}).listen(Number(port), '127.0.0.1');
