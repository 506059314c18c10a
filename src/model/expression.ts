// Finds the selectors of a PromQL expression by its tokens alone. A full parser knows the syntax of
// one version of Prometheus, and an expression may be meant for another.

/** A comment, a string, a number or duration, a word, or any other character. */
const TOKEN =
  /#[^\r\n]*|"[^"\\]*(?:\\.[^"\\]*)*"?|'[^'\\]*(?:\\.[^'\\]*)*'?|`[^`]*`?|[\d.][\w.]*|[\w:]+|\S/gs;
const WORD = /^[a-z_:]/;
const GROUPING = /^(by|without)$/;
const MODIFIER = /^(bool|on|ignoring|group_left|group_right)$/;
/** These are modifiers only before a bracket, and else metric names. */
const FILL = /^fill(_left|_right)?$/;
const OPERATOR = /^(and|or|unless|atan2|offset)$/;
const OPERAND_END = /^([\d."'`)]|inf$|nan$)/;

interface Token {
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

export function* tokensOf(expression: string): Generator<Token, undefined> {
  for (const { 0: text, index } of expression.matchAll(TOKEN))
    if (text[0] !== '#') yield { text: text.toLowerCase(), start: index, end: index + text.length };
}

/** A selector's place in an expression. */
export interface SelectorSpan {
  readonly start: number;
  readonly end: number;
  /** Just after its opening brace. Unset for a bare metric name. */
  readonly matchersAt?: number;
}

export function* selectorSpans(expression: string): Generator<SelectorSpan> {
  const tokens = tokensOf(expression);
  let next = tokens.next().value;
  const take = (): Token | undefined => {
    const token = next;
    next = tokens.next().value;
    return token;
  };
  const skipPast = (text: string): number => {
    for (let token = take(); token; token = take()) if (token.text === text) return token.end;
    return expression.length;
  };
  // Some words are operators after an operand, and metric names elsewhere, as in `or or or`.
  let isAfterOperand = false;
  let nameStart: number | undefined;
  for (let token = take(); token; token = take()) {
    const { text, start, end } = token;
    const following = next?.text ?? '';
    if (text === '{' || text === '[') {
      const closed = skipPast(text === '{' ? '}' : ']');
      if (text === '{') yield { start: nameStart ?? start, end: closed, matchersAt: end };
      nameStart = undefined;
      isAfterOperand = true;
    } else if (
      MODIFIER.test(text) ||
      (following === '(' && (GROUPING.test(text) || FILL.test(text)))
    ) {
      if (text !== 'bool' && following === '(') skipPast(')');
      isAfterOperand = GROUPING.test(text);
    } else if (OPERAND_END.test(text)) isAfterOperand = true;
    else if (!WORD.test(text)) isAfterOperand = false;
    else if (isAfterOperand) isAfterOperand = !OPERATOR.test(text);
    else {
      if (following === '{') nameStart = start;
      else if (following !== '(' && !GROUPING.test(following)) yield { start, end };
      isAfterOperand = true;
    }
  }
}

/** Whether every round bracket is closed, and none too early. */
export function isBalanced(expression: string): boolean {
  let depth = 0;
  for (const { text } of tokensOf(expression)) {
    if (text === '(') depth++;
    else if (text === ')' && --depth < 0) return false;
  }
  return depth === 0;
}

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
