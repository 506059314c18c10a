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
    cert: text.optional(),
    key_file: file.optional(),
    key: text.optional(),
    client_auth_type: oneOf(CLIENT_AUTH_TYPES).prefault('NoClientCert'),
    client_ca_file: file.optional(),
    client_ca: text.optional(),
    client_allowed_sans: list(name).optional(),
    min_version: tlsVersion.optional(),
    max_version: tlsVersion.optional(),
    cipher_suites: list(cipherSuite).optional(),
    curve_preferences: list(
      oneOf(['CurveP256', 'CurveP384', 'CurveP521', 'X25519']).transform((curve) => CURVES[curve]),
    ).optional(),
    prefer_server_cipher_suites: flag.optional(),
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
      headers: map(isHeaderName, 'a header name', headerValue).default({}),
      http2: flag.optional(),
    }).prefault({}),
    basic_auth_users: map(
      (user) => !user.includes(':'),
      'a user name, which has no colon',
      bcryptHash,
    ).default({}),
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
