// The list and watch of pods, as an API server has them, with faults to order.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Scope } from './net.ts';

export const shardLabels = (shard: number) => ({
  'operator.prometheus.io/name': 'k8s',
  'operator.prometheus.io/shard': String(shard),
});

/** With a server, it is ready at that server's port. Without one, it is pending. */
export function pod(name: string, server?: { port: number }, { status, ...metadata } = {}) {
  const running = {
    phase: 'Running',
    podIP: '127.0.0.1',
    conditions: [{ type: 'Ready', status: 'True' }],
  };
  return {
    metadata: { name, namespace: 'mon', ...metadata },
    spec: { containers: [{ ports: [{ name: 'web', containerPort: server?.port ?? 9090 }] }] },
    status: { ...(server ? running : { phase: 'Pending' }), ...status },
  };
}

interface Call {
  verb: 'list' | 'watch';
  namespace?: string;
  query: URLSearchParams;
  headers: IncomingMessage['headers'];
}

/** Its lists have two pods to a page. */
export async function startFakeKubernetes(t: Scope, initial: ReturnType<typeof pod>[]) {
  const keyOf = ({ metadata }) => `${metadata.namespace}/${metadata.name}`;
  const pods = new Map(initial.map((each) => [keyOf(each), each]));
  const watches = new Map<ServerResponse, Call>();
  const history = [];
  const sees = ({ namespace }: Call, { metadata }) =>
    !namespace || namespace === metadata.namespace;
  const emit = (type: string, changed) => {
    const resourceVersion = String(history.length + 1);
    const event = {
      type,
      object: { ...changed, metadata: { ...changed.metadata, resourceVersion } },
    };
    history.push(event);
    for (const [response, call] of watches)
      if (sees(call, changed)) response.write(`${JSON.stringify(event)}\n`);
  };

  const server = createServer((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url ?? '', 'http://fake');
    const namespace = /namespaces\/(.+)\/pods$/.exec(pathname)?.[1];
    const verb = query.has('watch') ? 'watch' : 'list';
    const call: Call = { verb, namespace, query, headers: request.headers };
    fake.calls.push(call);
    const status = fake.refuse?.(call);
    if (status) return void response.writeHead(status).end('refused');
    if (verb === 'watch') {
      watches.set(response, call);
      response.on('close', () => watches.delete(response)).flushHeaders();
      for (const event of history.slice(Number(query.get('resourceVersion'))))
        if (sees(call, event.object)) response.write(`${JSON.stringify(event)}\n`);
      return;
    }
    const all = [...pods.values()].filter((each) => sees(call, each));
    const from = Number(query.get('continue'));
    const to = query.has('limit') ? from + 2 : Infinity;
    const next = to < all.length ? String(to) : undefined;
    const metadata = { resourceVersion: String(history.length), continue: next };
    response.end(JSON.stringify({ metadata, items: all.slice(from, to) }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());

  const fake = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    calls: [] as Call[],
    watches,
    /** Gives a status to answer with instead. */
    refuse: undefined as ((call: Call) => number | false) | undefined,
    /** Changes a pod and tells no watch. */
    putQuietly: (changed) => void pods.set(keyOf(changed), changed),
    put(changed) {
      fake.putQuietly(changed);
      emit('MODIFIED', changed);
    },
    remove(gone) {
      pods.delete(keyOf(gone));
      emit('DELETED', gone);
    },
  };
  return fake;
}
