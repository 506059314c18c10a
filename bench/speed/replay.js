// A backend that costs next to nothing: it answers each request with the body recorded for it.
// Usage: replay.js PORT REPLICA FOLDER, where a file's name is the end time that selects it.
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { decodeRequest } from '../../dist/wire/request.js';
import { uncompress } from '../../dist/wire/snappy.js';

const [port, replica, folder] = process.argv.slice(2);
const bodies = new Map(
  readdirSync(folder).map((name) => [Number(name), readFileSync(join(folder, name))]),
);
const yaml = `global: {external_labels: {cluster: c0, replica: ${replica}}}`;

createServer(async (incoming, outgoing) => {
  if (incoming.url === '/api/v1/status/config')
    return outgoing.end(JSON.stringify({ status: 'success', data: { yaml } }));
  if (incoming.method !== 'POST') return outgoing.writeHead(404).end();
  const { queries } = decodeRequest(
    uncompress(await buffer(incoming), () => {}),
    { queries: 1, matchers: 10 },
  );
  outgoing.setHeader(
    'content-type',
    'application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse',
  );
  outgoing.end(bodies.get(queries[0].range.endMs));
}).listen(Number(port), '127.0.0.1');
