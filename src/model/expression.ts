import { BadRequestError } from './errors.ts';
import { shorten } from './format.ts';
import { MAX_SYNTAX_LENGTH, parseStrictly, STRING_OR_COMMENT } from './selector.ts';

/** The distinct series selectors in a PromQL expression, as text. Types are not checked. */
export function selectorsIn(expression: string): string[] {
  const refuse = (cause: string): never => {
    throw new BadRequestError(`the query ${JSON.stringify(shorten(expression, 200))} ${cause}`);
  };
  if (expression.replace(STRING_OR_COMMENT, '"').length > MAX_SYNTAX_LENGTH)
    refuse('is too long, even without its strings');
  const selectors = new Set<string>();
  parseStrictly(expression, (at) => refuse(`cannot be parsed at character ${at}`)).iterate({
    enter({ name, from, to }) {
      if (name === 'VectorSelector') selectors.add(expression.slice(from, to));
    },
  });
  return [...selectors];
}
