import type { IncomingMessage } from 'node:http';
import { type SecureContextOptions, TLSSocket } from 'node:tls';
import { readSecret } from '../../config/text.ts';
import type { TlsServerConfig } from '../../config/types.ts';
import { GatewayError } from '../../model/errors.ts';

/** Reads the files on every call, as certificates rotate. */
export function secureContextOptions(tls: TlsServerConfig): SecureContextOptions {
  return {
    cert: readSecret(tls.cert, tls.cert_file),
    key: readSecret(tls.key, tls.key_file),
    ca: readSecret(tls.client_ca, tls.client_ca_file),
    minVersion: tls.min_version,
    maxVersion: tls.max_version,
    ciphers: tls.cipher_suites?.join(':') || undefined,
    ecdhCurve: tls.curve_preferences?.join(':') || undefined,
    honorCipherOrder: tls.prefer_server_cipher_suites,
  };
}

/** The part of the TLS settings that a reload cannot change, as it needs a new listener. */
export function listenerKind(tls: TlsServerConfig | undefined): 'plain' | 'tls' | 'mutual' {
  if (!tls) return 'plain';
  return tls.client_auth_type === 'NoClientCert' ? 'tls' : 'mutual';
}

/**
 * The names in a verified client certificate. The rules are applied here and not in the handshake,
 * so that a kubelet, which has no certificate, still reaches the health routes.
 */
export function verifiedNames(
  { socket }: IncomingMessage,
  tls: TlsServerConfig | undefined,
): string[] {
  const type = tls?.client_auth_type ?? 'NoClientCert';
  if (type === 'NoClientCert') return [];
  const certificate = socket instanceof TLSSocket ? socket.getPeerCertificate() : undefined;
  if (!certificate?.raw) {
    if (type.startsWith('Require') || tls?.client_allowed_sans)
      throw new GatewayError(403, 'this gateway needs a client certificate');
    return [];
  }
  const isVerified = socket instanceof TLSSocket && socket.authorized;
  if (type.includes('Verify') && !isVerified)
    throw new GatewayError(
      403,
      'the client certificate is not signed by client_ca_file, or has expired',
    );
  const sans = (certificate.subjectaltname ?? '')
    .split(', ')
    .map((entry) => entry.slice(entry.indexOf(':') + 1));
  if (tls?.client_allowed_sans && !sans.some((san) => tls.client_allowed_sans?.includes(san))) {
    throw new GatewayError(403, 'the client certificate has none of client_allowed_sans');
  }
  return type.includes('Verify') ? [...sans, certificate.subject?.CN ?? []].flat() : [];
}
