// Finds the selectors of a PromQL expression by its tokens alone. A full parser knows the functions
// of one version of Prometheus, and the reader may be of another.
import type { Limits } from '../../config/types.ts';
import { parseForm, splitForm } from '../../http/body.ts';

/** A comment, a string, a number or duration, a word, or any other character. */
const TOKEN =
  /#[^\r\n]*|"[^"\\]*(?:\\.[^"\\]*)*"?|'[^'\\]*(?:\\.[^'\\]*)*'?|`[^`]*`?|[\d.][\w.]*|[\w:]+|\S/gs;
const WORD = /^[a-z_:]/;
const GROUPING = /^(by|without)$/;
const MODIFIER = /^(bool|on|ignoring|group_left|group_right)$/;
const OPERATOR = /^(and|or|unless|atan2|offset)$/;
const OPERAND_END = /^([\d."'`)]|inf$|nan$)/;

interface Token {
  readonly text: string;
  readonly end: number;
}

function* tokensOf(expression: string): Generator<Token, undefined> {
  for (const { 0: text, index } of expression.matchAll(TOKEN))
    if (text[0] !== '#') yield { text: text.toLowerCase(), end: index + text.length };
}

/**
 * Adds a matcher to every selector: `sum by (a) (x + y{b="c"})` becomes
 * `sum by (a) (x{M} + y{M,b="c"})`. `admit` is called for each, and may throw to refuse.
 */
export function addMatcher(expression: string, matcher: string, admit = (): void => {}): string {
  const pieces: string[] = [];
  let copied = 0;
  const insert = (at: number, text: string): void => {
    admit();
    pieces.push(expression.slice(copied, at), text);
    copied = at;
  };
  const tokens = tokensOf(expression);
  let next = tokens.next().value;
  const take = (): Token | undefined => {
    const token = next;
    next = tokens.next().value;
    return token;
  };
  const skipPast = (text: string): void => {
    while (next && take()?.text !== text);
  };
  // Some words are operators after an operand, and metric names elsewhere, as in `or or or`.
  let isAfterOperand = false;
  for (let token = take(); token; token = take()) {
    const { text, end } = token;
    const following = next?.text ?? '';
    if (text === '{' || text === '[') {
      if (text === '{') insert(end, `${matcher},`);
      skipPast(text === '{' ? '}' : ']');
      isAfterOperand = true;
    } else if (MODIFIER.test(text) || (GROUPING.test(text) && following === '(')) {
      if (text !== 'bool' && following === '(') skipPast(')');
      isAfterOperand = GROUPING.test(text);
    } else if (OPERAND_END.test(text)) isAfterOperand = true;
    else if (!WORD.test(text)) isAfterOperand = false;
    else if (isAfterOperand) isAfterOperand = !OPERATOR.test(text);
    else {
      if (!/^[({]/.test(following) && !GROUPING.test(following)) insert(end, `{${matcher}}`);
      isAfterOperand = true;
    }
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
