// Prometheus's web config: https://prometheus.io/docs/prometheus/latest/configuration/https/
import { getCiphers } from 'node:tls';
import type { z } from 'zod';
import { checkCertificates, fileKinds } from './files.ts';
import { CLIENT_AUTH_TYPES, type TlsServerConfig, type WebConfig } from './types.ts';
import {
  addProblem,
  checkVersions,
  flag,
  headerValue,
  inlineOrFile,
  isHeaderName,
  list,
  map,
  name,
  oneOf,
  scalar,
  section,
  text,
  tlsVersion,
} from './values.ts';

const CURVES = {
  CurveP256: 'P-256',
  CurveP384: 'P-384',
  CurveP521: 'P-521',
  X25519: 'X25519',
} as const;

const bcryptHash = scalar({
  expected: 'a bcrypt hash, such as `htpasswd -nBC 10 ""` prints',
  read: (typed) => /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$/.exec(typed.trim())?.[0],
  secret: true,
});

/** From Go's names to OpenSSL's. Those of TLS 1.3 are the same in both. */
const cipherSuite = scalar({
  expected: 'a cipher suite such as TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256',
  read(typed) {
    const openSsl = typed.includes('_WITH_')
      ? typed
          .replace(/^TLS_(RSA_)?|WITH_|_CBC|(?<=POLY1305)_SHA256/g, '')
          .replace('AES_', 'AES')
          .replaceAll('_', '-')
      : typed;
    return getCiphers().includes(openSsl.toLowerCase()) ? openSsl : undefined;
  },
});

export function webSchema(folder: string): z.ZodType<WebConfig> {
  const { file } = fileKinds(folder);
  const tls = section({
    cert_file: file.optional(),
    cert: text.optional().describe("The gateway's certificate, as PEM."),
    key_file: file.optional(),
    key: text.optional().describe('The key of that certificate.'),
    client_auth_type: oneOf(CLIENT_AUTH_TYPES)
      .prefault('NoClientCert')
      .describe(
        "Whether clients need a certificate. Takes Prometheus's values, such as `RequireAndVerifyClientCert`.",
      ),
    client_ca_file: file.optional(),
    client_ca: text.optional().describe("The CAs that sign clients' certificates."),
    client_allowed_sans: list(name)
      .optional()
      .describe("A client's certificate must have one of these."),
    min_version: tlsVersion.optional().describe('The oldest version to accept. Unset: `TLS12`.'),
    max_version: tlsVersion.optional().describe('The newest version to accept. Unset: `TLS13`.'),
    cipher_suites: list(cipherSuite)
      .optional()
      .describe("The cipher suites to allow, by Go's names."),
    curve_preferences: list(
      oneOf(['CurveP256', 'CurveP384', 'CurveP521', 'X25519']).transform((curve) => CURVES[curve]),
    )
      .optional()
      .describe('The curves to allow: `CurveP256`, `CurveP384`, `CurveP521`, `X25519`.'),
    prefer_server_cipher_suites: flag
      .optional()
      .describe("Whether the gateway's order of cipher suites wins. Unset: `true`."),
  })
    .superRefine(inlineOrFile('cert', 'key', 'client_ca'))
    .refine((set) => set.cert ?? set.cert_file, 'set cert_file and key_file')
    .superRefine(checkCertificates)
    .superRefine(checkVersions)
    .superRefine(checkClientAuth);
  return section({
    tls_server_config: tls.optional(),
    // `http2` is taken so that Prometheus's own files load; the gateway serves HTTP/1.1 only.
    http_server_config: section({
      headers: map(isHeaderName, 'a header name', headerValue)
        .default({})
        .describe('Added to every response.'),
      http2: flag.optional().describe('Ignored: the gateway serves HTTP/1.1.'),
    }).prefault({}),
    basic_auth_users: map(
      (user) => !user.includes(':'),
      'a user name, which has no colon',
      bcryptHash,
    )
      .default({})
      .describe('Pairs of `user: bcrypt hash`.'),
  });
}

function checkClientAuth(tls: TlsServerConfig, context: z.RefinementCtx): void {
  const ca = tls.client_ca ?? tls.client_ca_file;
  const refuse = (message: string): void => addProblem(context, message, 'client_auth_type');
  if (tls.client_auth_type.includes('Verify') && !ca)
    refuse('needs client_ca_file to verify against');
  if (tls.client_auth_type === 'NoClientCert' && (ca ?? tls.client_allowed_sans))
    refuse('no client is asked for a certificate; did you mean "RequireAndVerifyClientCert"?');
}
