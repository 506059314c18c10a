import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Fleet } from '../../fleet/fleet.ts';
import type { Warning } from '../../fleet/warnings/warnings.ts';
import { findWarnings } from '../../fleet/warnings/warnings.ts';
import { plural } from '../../model/format.ts';
import type { ReloadFailure } from '../context.ts';
import { Ago } from './parts.tsx';

/** More than these would push the fleet off the screen. */
const UNFOLDED_WARNINGS = 4;

/** A failed reload, and the warnings that `check` would print. */
export function Banner({
  fleet,
  reloadFailure,
}: {
  fleet: Fleet;
  reloadFailure: ReloadFailure | undefined;
}): JSX.Element | null {
  const warnings = findWarnings(fleet);
  if (!reloadFailure && warnings.length === 0) return null;
  const folded = warnings.slice(UNFOLDED_WARNINGS);
  return (
    <section id="warnings" class="banner" aria-label="Warnings">
      {reloadFailure && (
        <p class="notice bad">
          <strong>
            A reload failed <Ago atMs={reloadFailure.atMs} />, so the earlier configuration stays in
            force.
          </strong>
          <samp>{reloadFailure.error}</samp>
        </p>
      )}
      {warnings.slice(0, UNFOLDED_WARNINGS).map(notice)}
      {folded.length > 0 && (
        <details>
          <summary>{plural(folded.length, 'more warning')}</summary>
          {folded.map(notice)}
        </details>
      )}
    </section>
  );
}

function notice({ text }: Warning): JSX.Element {
  return <p class="notice warn">{text}</p>;
}
