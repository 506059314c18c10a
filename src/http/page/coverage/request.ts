import { messageOf } from '../../../model/errors.ts';
import { parseDuration } from '../../../model/units.ts';
import type { Findings } from '../../../read/coverage/verdict.ts';
import type { Gateway } from '../../../read/gateway.ts';
import { coverage } from '../../api/coverage.ts';
import { type AppContext, withRead } from '../../context.ts';
import { shownWarnings } from '../../disclosure.ts';

export const SPANS = ['1h', '6h', '1d', '3d', '1w'];
const MAX_SPAN_MS = 7 * 86_400_000;

/** The timeline that was asked for, if any, and what came of it. */
export interface CoverageRequest {
  readonly span?: string;
  readonly findings?: Findings;
  readonly error?: string;
}

/** Reads nothing unless the URL asks for a timeline, and never fails the page. */
export async function runCoverageRequest(
  c: AppContext,
  gateway: Gateway,
): Promise<CoverageRequest> {
  const asked = c.req.query('coverage');
  if (!asked) return {};
  const spanMs = parseDuration(asked);
  if (!spanMs || spanMs > MAX_SPAN_MS) return { error: 'coverage must be a duration of up to 1w' };
  const span = SPANS.find((each) => parseDuration(each) === spanMs);
  const endMs = Date.now();
  const range = { startMs: endMs - spanMs, endMs };
  const form = new Map([
    ['start', [String(range.startMs / 1000)]],
    ['end', [String(range.endMs / 1000)]],
  ]);
  try {
    const findings = await withRead(c, gateway, 'metadata', async (read) => {
      const sets = await coverage(read, form);
      return { range, selectors: [], sets, warnings: shownWarnings(read.report) };
    });
    return { span, findings };
  } catch (error) {
    return { span, error: messageOf(error) };
  }
}
