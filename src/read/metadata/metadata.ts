// The answers of the JSON API, under the plan and the failure rules of a read.
import { asBackendError, BackendError } from '../../backend/errors.ts';
import { compareLabels, type Labels } from '../../model/labels.ts';
import type { Query } from '../../model/query.ts';
import { isEmpty } from '../../model/time.ts';
import { formatDuration } from '../../model/units.ts';
import { EMPTY_PEER_FACTOR } from '../fanout/replica-read.ts';
import { type Failure, setFailure } from '../fanout/set-read.ts';
import type { ReplicaPlan, SetPlan } from '../plan/plan.ts';
import type { Read } from '../read.ts';
import { askReplica, type LabelQuestion } from './label-source.ts';

/** A label set as bytes, as an object, and as JSON. */
const BYTES_HELD_PER_BYTE = 6;

type Question = Omit<LabelQuestion, 'signal'>;

/** The label sets that match any of the queries, in order. It may stop once there are over `limit`. */
export async function findSeries(
  read: Read,
  queries: readonly Query[],
  limit: number,
): Promise<Labels[]> {
  const found: Labels[] = [];
  for (const query of queries) {
    const enough = found.length + limit;
    for await (const batch of read.series(query)) {
      for (const { labels } of batch) {
        read.lease.add(BYTES_HELD_PER_BYTE * labels.length);
        found.push(labels);
      }
      if (found.length > enough) break;
    }
  }
  return found
    .sort(compareLabels)
    .filter((labels, i) => i === 0 || compareLabels(found[i - 1], labels) !== 0);
}

/** The values of one label, or without a name all label names, in the order of their UTF-8 bytes. */
export async function findLabels(
  read: Read,
  queries: readonly Query[],
  name: string | undefined,
  warnings: Set<string>,
): Promise<string[]> {
  const found = new Set<string>();
  for (const query of queries.filter(({ range }) => !isEmpty(range))) {
    const { resolved, sets } = await read.plan(query);
    const question = { read, name, warnings, selective: resolved.query.matchers.length > 0 };
    await Promise.all(sets.map((set) => askSet(set, question, found))).catch((error) => {
      read.abort(error);
      throw error;
    });
  }
  return Array.from(found, (text) => Buffer.from(text))
    .sort(Buffer.compare)
    .map(String);
}

async function askSet(set: SetPlan, question: Question, found: Set<string>): Promise<void> {
  const failures: Failure[] = [];
  for (const skipped of [false, true]) {
    const untried = set.replicas.filter(({ backend }) =>
      failures.every((failure) => failure.backend !== backend),
    );
    const replicas = untried.filter(({ backend }) => skipped || !backend.health.ejected);
    if (await askReplicas(replicas, question, found, failures)) return;
  }
  question.read.report.setMissed(set, setFailure(set, failures));
}

/** Takes what all of them know, as each has its own holes. Says whether any answered. */
async function askReplicas(
  replicas: readonly ReplicaPlan[],
  question: Question,
  found: Set<string>,
  failures: Failure[],
): Promise<boolean> {
  const { read } = question;
  const failedBefore = failures.length;
  const stop = new AbortController();
  const abort = (): void => stop.abort(read.signal.reason);
  const timers: NodeJS.Timeout[] = [];
  read.signal.throwIfAborted();
  read.signal.addEventListener('abort', abort);

  const askOne = async (replica: ReplicaPlan): Promise<void> => {
    const { backend } = replica;
    try {
      const texts = [...(await askReplica(replica, { ...question, signal: stop.signal }))];
      for (const text of texts) found.add(text);
      read.report.backendEnded(backend, 0);
      const patienceMs =
        read.config.timeouts.straggler * (texts.length > 0 ? 1 : EMPTY_PEER_FACTOR);
      const message = `kept a ready peer waiting for ${formatDuration(patienceMs)} (timeouts.straggler)`;
      timers.push(
        setTimeout(
          () => stop.abort(new BackendError('straggler', message)),
          Math.min(patienceMs, read.config.timeouts.read),
        ),
      );
    } catch (cause) {
      if (read.signal.aborted) return;
      const error = asBackendError(cause);
      failures.push({ backend, error });
      read.report.backendEnded(backend, 0, error);
    }
  };
  await Promise.all(replicas.map(askOne));
  timers.forEach(clearTimeout);
  read.signal.removeEventListener('abort', abort);
  read.signal.throwIfAborted();
  return failures.length - failedBefore < replicas.length;
}
