// A replica as a process of its own, so that it can be killed. It makes its answer as it sends it.
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { encodeLabels } from '../../src/model/labels.ts';
import { SAMPLES_HEADERS, SampledResponse } from '../../src/wire/sampled.ts';
import { STREAMED_TYPE } from '../../test/support/protocol.ts';
import { toSamples } from '../../test/support/samples.ts';
import { labelsOf, samplesOf, streamOf } from './data.ts';

const { replica, port, shape } = JSON.parse(process.argv[2]);
const config = JSON.stringify({
  status: 'success',
  data: { yaml: `global:\n  external_labels:\n    replica: ${replica}\n` },
});

function sampledBody() {
  const response = new SampledResponse(() => {});
  const samples = toSamples(samplesOf(shape));
  for (let i = 0; i < shape.series; i++)
    response.add(encodeLabels(Object.entries(labelsOf(i, { replica }))), samples);
  response.endResult();
  const pieces = response.finish();
  return () => pieces;
}

const body = shape.samplesOnly ? sampledBody() : streamOf(shape, { replica });

createServer((request, response) => {
  request.resume();
  if (request.method === 'POST') {
    response.writeHead(
      200,
      shape.samplesOnly ? SAMPLES_HEADERS : { 'content-type': STREAMED_TYPE },
    );
    pipeline(Readable.from(body(), { highWaterMark: 1 }), response).catch(() => {});
  } else if (request.url?.endsWith('/status/config')) response.end(config);
  else response.writeHead(404).end();
}).listen({ port, host: '127.0.0.1', backlog: 4096 }, () => process.send?.('listening'));

process.on('disconnect', () => process.exit());
