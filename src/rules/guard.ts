// Makes every failed read of the ruler an error. Prometheus takes a read that fails before its first
// series for a warning, and evaluates the rule on nothing: alerts resolve, and `absent()` fires.
// After the first series, Prometheus 3 fails the evaluation. So each answer begins at once with a
// series that has no labels and no samples, and only then is a worker asked.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  Agent,
  createServer,
  type IncomingMessage,
  request,
  type Server,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { READ_PATH } from '../config/types.ts';
import { isSameSecret } from '../http/access/access.ts';
import { HOP_LABEL } from '../model/labels.ts';
import { writeFrames } from '../wire/chunked.ts';
import { STREAMED_CONTENT_TYPE } from '../wire/frames.ts';
import { Writer } from '../wire/protobuf.ts';
import { uncompress } from '../wire/snappy.ts';

/** How long a read waits while no worker takes it, as while one is being replaced. */
const WORKER_WAIT_MS = 30_000;
const RETRY_MS = 100;
const EMPTY_SERIES = emptySeriesFrame();

function emptySeriesFrame(): Uint8Array {
  const writer = new Writer(0);
  writeFrames(writer, [{ labels: new Uint8Array(), chunks: [] }], 0);
  return writer.take();
}

/** The server that the ruler's `remote_read` names. It lives as long as the ruler, whatever the workers do. */
export class Guard {
  readonly bearerToken = randomBytes(24).toString('hex');
  readonly #server: Server = createServer((incoming, outgoing) => {
    this.#serve(incoming, outgoing).catch(() => breakOff(outgoing));
  });
  readonly #agent = new Agent({ keepAlive: true });
  readonly #stopped = new AbortController();
  #ports: readonly number[] = [];
  #password = '';
  #turn = 0;

  static async listen(): Promise<Guard> {
    const guard = new Guard();
    // The ruler does not retry a read on a connection that we close as it sends.
    guard.#server.keepAliveTimeout = 0;
    await once(guard.#server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
    return guard;
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}${READ_PATH}`;
  }

  /**
   * The listening socket, for the ruler to inherit. Should this process be killed, the ruler's reads
   * then wait and time out, where a refused connection would only be a warning.
   */
  get descriptor(): number {
    return Reflect.get(this.#server, '_handle').fd;
  }

  sendTo(ports: readonly number[], password: string): void {
    this.#ports = ports;
    this.#password = password;
  }

  failAll(): void {
    this.#stopped.abort();
    this.#agent.destroy();
  }

  async #serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    if (!isSameSecret(incoming.headers.authorization ?? '', `Bearer ${this.bearerToken}`))
      return void outgoing.writeHead(403).end();
    outgoing.setHeader('content-type', STREAMED_CONTENT_TYPE);
    const body = await buffer(incoming);
    // The ruler passes on each read that a gateway makes of it. Those want its own series alone.
    if (Buffer.from(uncompress(body, () => {})).includes(HOP_LABEL)) return void outgoing.end();
    outgoing.write(EMPTY_SERIES);
    const answer = await this.#askAnyWorker(body, outgoing);
    outgoing.once('close', () => answer.complete || answer.destroy());
    answer.once('error', () => breakOff(outgoing)).pipe(outgoing);
  }

  /** Throws unless a worker begins a streamed answer. */
  async #askAnyWorker(body: Buffer, outgoing: ServerResponse): Promise<IncomingMessage> {
    for (const untilMs = performance.now() + WORKER_WAIT_MS; performance.now() < untilMs; ) {
      if (this.#stopped.signal.aborted || outgoing.destroyed) break;
      const port = this.#ports[this.#turn++ % this.#ports.length];
      const answer = port ? await this.#ask(port, body, outgoing).catch(() => {}) : undefined;
      if (answer?.statusCode === 200 && answer.headers['content-type'] === STREAMED_CONTENT_TYPE)
        return answer;
      answer?.resume();
      // A worker says 403 until it has learnt of this ruler.
      if (answer && answer.statusCode !== 403) break;
      await sleep(RETRY_MS);
    }
    throw new Error('no worker has answered');
  }

  #ask(port: number, body: Buffer, outgoing: ServerResponse): Promise<IncomingMessage> {
    const headers = { authorization: `Bearer ${this.#password}` };
    const options = { host: '127.0.0.1', port, path: READ_PATH, method: 'POST', headers };
    return new Promise((resolve, reject) => {
      const sent = request({ ...options, agent: this.#agent }, (answer) => {
        outgoing.off('close', cancel);
        resolve(answer);
      });
      const cancel = (): void => void sent.destroy();
      outgoing.once('close', cancel);
      sent.on('error', (error) => {
        outgoing.off('close', cancel);
        reject(error);
      });
      sent.end(body);
    });
  }
}

/** Ends the connection after what has been written, without the last chunk of the HTTP body. */
function breakOff(outgoing: ServerResponse): void {
  const close = (): void => void outgoing.socket?.end();
  if (outgoing.headersSent) close();
  else outgoing.write(EMPTY_SERIES, close);
}
