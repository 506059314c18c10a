import type { z } from 'zod';
import type { OAuth2Config, TlsConfig } from './types.ts';
import { exclusive, list, map, name, scalar, section, text } from './values.ts';

/** A URL that is called just as it is typed, unlike the address of a Prometheus. */
export const endpointUrl = scalar({
  expected: 'a URL that begins with http:// or https://',
  read(typed) {
    const url = /^https?:\/\/[^\s/]\S*$/i.test(typed.trim()) ? URL.parse(typed.trim()) : null;
    // A password with a bare /, ? or # would pass for the host and path, which are shown.
    if (/^\s*https?:\/\/[^/?#@]*:[^@]*[/?#][^=]*@/i.test(typed))
      throw new Error('is not a URL; percent-encode its password, and any other @');
    return url?.href;
  },
  json: { type: 'string' },
  secret: true,
});

interface TransportShape {
  readonly tls_config: z.ZodOptional<z.ZodType<TlsConfig>>;
  readonly proxy_url: z.ZodOptional<z.ZodType<string>>;
}

/** Prometheus's `oauth2` block, for the client credentials grant. */
export function oauth2Schema(
  file: z.ZodType<string>,
  { tls_config, proxy_url }: TransportShape,
): z.ZodType<OAuth2Config> {
  return section({
    client_id: name,
    client_secret: text.optional(),
    client_secret_file: file.optional(),
    token_url: endpointUrl,
    scopes: list(name).optional(),
    endpoint_params: map(Boolean, 'the name of a parameter', text)
      .optional()
      .describe('More fields of the token request, such as audience.'),
    tls_config,
    proxy_url,
  })
    .superRefine(exclusive('client_secret', 'client_secret_file'))
    .refine(({ scopes, endpoint_params }) => !(scopes?.length && endpoint_params?.scope), {
      path: ['endpoint_params', 'scope'],
      message: 'cannot be set beside scopes',
    });
}
