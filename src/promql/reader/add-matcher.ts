import type { Limits } from '../../config/types.ts';
import { parseForm, splitForm } from '../../http/body.ts';
import { selectorSpans } from '../../model/expression.ts';

/**
 * Adds a matcher to every selector: `sum by (a) (x + y{b="c"})` becomes
 * `sum by (a) (x{M} + y{M,b="c"})`. `admit` is called for each, and may throw to refuse.
 */
export function addMatcher(expression: string, matcher: string, admit = (): void => {}): string {
  const pieces: string[] = [];
  let copied = 0;
  for (const { end, matchersAt } of selectorSpans(expression)) {
    admit();
    const at = matchersAt ?? end;
    pieces.push(expression.slice(copied, at), matchersAt ? `${matcher},` : `{${matcher}}`);
    copied = at;
  }
  return pieces.join('') + expression.slice(copied);
}

/** Changes the `query` parameter of a form or a query string, and leaves the others as they are. */
export function changeQuery(
  form: string,
  limits: Limits,
  change: (expression: string) => string,
): string {
  return splitForm(form, limits)
    .map((pair) => {
      const [expression] = parseForm(pair, limits).get('query') ?? [];
      return expression ? `query=${encodeURIComponent(change(expression))}` : pair;
    })
    .join('&');
}
