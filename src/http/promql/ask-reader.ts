import type { ServerResponse } from 'node:http';
import type { Request } from '../../backend/client/exchange.ts';
import { UnavailableError } from '../../model/errors.ts';
import type { Read } from '../../read/read.ts';
import type { RunningQuery } from '../context.ts';
import { shownWarnings } from '../disclosure.ts';
import { addMatcher, changeQuery } from './add-matcher.ts';
import type { ReaderLink } from './reader-link.ts';
import { type Evaluator, relay } from './relay.ts';
import { ticketHeaders, ticketMatcher } from './ticket.ts';
import { failedRead, isFromPromql } from './warnings.ts';

const NAME = 'the reader';
const EVALUATING_ROUTE = /^\/api\/v1\/query(_range)?(\?|$)/;
/** The memory that a ticket's matcher takes, in the copies that are made of a query. */
const MATCHER_BYTES = 512;
const HISTOGRAMS_LOST =
  'native histograms are missing from this answer: --query.prometheus needs Prometheus 2.44 or later to read them';

/** The reader has refused a query as malformed. */
class BadQueryError extends Error {}

/** Has the gateway's own reader answer a request. What became of its reads decides the outcome. */
export async function askReader(
  link: ReaderLink,
  request: Request,
  outgoing: ServerResponse,
  read: Read,
): Promise<void> {
  if (!link.reader) throw new UnavailableError('the reader, which evaluates PromQL, is starting');
  const { client, hasTracing, readsHistograms } = link.reader;
  const query: RunningQuery = { options: read.options, reports: [] };
  const evaluator: Evaluator = {
    name: NAME,
    client,
    onAnswer() {
      if (query.failure) throw query.failure;
      for (const { missing } of query.reports)
        for (const [group, cause] of missing) read.report.missing.set(group, cause);
    },
    review(warnings) {
      // A read may also fail on the reader's side, and not every such warning says "remote_read".
      const failure = warnings.find((warning) => !isFromPromql(warning));
      if (failure !== undefined) throw failedRead(NAME, failure);
      const losesHistograms = !readsHistograms && query.reports.some((each) => each.hasHistograms);
      return [...shownWarnings(read.report), ...(losesHistograms ? [HISTOGRAMS_LOST] : [])];
    },
  };
  await link.serving(query, async (ticket) => {
    if (!hasTracing && EVALUATING_ROUTE.test(request.path)) {
      const onAnswer = (status: number): void => {
        evaluator.onAnswer?.(status);
        if (status === 400) throw new BadQueryError();
      };
      try {
        const marked = withTicketMatcher(request, ticket, read);
        return await relay({ ...evaluator, onAnswer }, marked, outgoing, read);
      } catch (error) {
        // It is asked again as it was typed, so that the error points to the right column.
        if (!(error instanceof BadQueryError)) throw error;
      }
    }
    const headers = { ...request.headers, ...ticketHeaders(ticket) };
    await relay(evaluator, { ...request, headers }, outgoing, read);
  });
}

function withTicketMatcher(request: Request, ticket: string, read: Read): Request {
  const mark = (form: string): string =>
    changeQuery(form, read.config.limits, (expression) =>
      addMatcher(expression, ticketMatcher(ticket), () => read.lease.add(MATCHER_BYTES)),
    );
  const { path, body, headers } = request;
  const isForm = body && /x-www-form-urlencoded/i.test(headers?.['content-type'] ?? '');
  return {
    ...request,
    path: path.replace(/(?<=\?).*/, mark),
    body: isForm ? Buffer.from(mark(Buffer.from(body).toString('latin1')), 'latin1') : body,
  };
}
