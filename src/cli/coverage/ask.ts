import type { HttpClient } from '../../backend/client/http-client.ts';
import { BackendError, lacksApi } from '../../backend/errors.ts';
import { messageOf, UsageError } from '../../model/errors.ts';
import type { TimeRange } from '../../model/time.ts';
import type { SetCoverage } from '../../read/coverage/answer.ts';
import type { Findings } from '../../read/coverage/verdict.ts';
import { printable } from '../terminal.ts';

/** A pattern, because the client has cut a long error short, and it may no longer parse. */
const ERROR_ENVELOPE = /\{"status":"error","errorType":"\w+","error":"(.*?)(?:"\})?$/;

/** Asks a gateway for its coverage. Throws a `UsageError` if there is no answer. */
export async function askCoverage(
  client: HttpClient,
  range: TimeRange,
  selectors: readonly string[],
  timeoutMs: number,
): Promise<Findings> {
  const search = new URLSearchParams([
    ['start', String(range.startMs / 1000)],
    ['end', String(range.endMs / 1000)],
    ...selectors.map((selector): [string, string] => ['match[]', selector]),
  ]);
  try {
    await client.locateApi({ timeoutMs });
    const { data, warnings } = await client.api(`coverage?${search}`, { timeoutMs });
    if (!Array.isArray(data) || !data.every(isSet))
      throw new BackendError('format', 'sent something other than coverage');
    return { range, selectors, sets: data, warnings };
  } catch (error) {
    const cause = await causeOf(error, client, timeoutMs);
    throw new UsageError(printable(`${client.target.origin}${client.target.prefix}: ${cause}`));
  }
}

function isSet(set: SetCoverage | null): set is SetCoverage {
  return Array.isArray(set?.replicas) && Array.isArray(set.gaps);
}

async function causeOf(error: unknown, client: HttpClient, timeoutMs: number): Promise<string> {
  const message = messageOf(error).replace(ERROR_ENVELOPE, (_, text: string) =>
    text.replace(/\\(["\\])/g, '$1'),
  );
  if (!(error instanceof BackendError)) return message;
  if (error.fault === 'timeout')
    return `${message}; raise --timeout, or ask for less with --start or --match`;
  if (message.includes('limits.range')) return `${message}, or set a later --start`;
  if (/sample limit|limits\.(memory|series)|timeouts\.read/.test(message))
    return `${message}; ask for less with --start or --match`;
  if (!lacksApi(error)) return message;
  const answer = await client.api('status/buildinfo', { timeoutMs }).catch(() => undefined);
  const build = answer?.data as { application?: string; version?: string } | undefined;
  if (!build)
    return `${message}; expected a promweave gateway, with its route prefix if it has one`;
  return build.application === 'promweave'
    ? `this gateway, promweave ${build.version}, does not report coverage; upgrade it`
    : 'this is not a promweave gateway, and a Prometheus sees only itself; give the URL of the gateway in front of it';
}
