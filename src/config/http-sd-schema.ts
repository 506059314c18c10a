import { z } from 'zod';
import { endpointUrl } from './oauth2-schema.ts';
import type { Connection, HttpSdConfig } from './types.ts';
import { list, section, timeout } from './values.ts';

type ConnectionShape = {
  [Key in keyof Connection]-?: z.ZodOptional<z.ZodType<NonNullable<Connection[Key]>>>;
};

/** One endpoint or a list of them. Each is a URL, or a section with `url` and its own settings. */
export function httpSdSchema(
  connection: ConnectionShape,
  checkCredentials: (value: object, context: z.RefinementCtx) => void,
): z.ZodType<HttpSdConfig[]> {
  const long = section({
    url: endpointUrl,
    refresh_interval: timeout.optional().describe('Unset: discovery.refresh_interval.'),
    ...connection,
  }).superRefine(checkCredentials);
  const endpoint = z.preprocess(
    (input) => (typeof input === 'string' ? { url: input } : input),
    long,
  );
  return z.preprocess((input) => (Array.isArray(input) ? input : [input]), list(endpoint));
}
