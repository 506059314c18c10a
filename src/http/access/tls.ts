import type { SecureContextOptions } from 'node:tls';
import { readSecret } from '../../config/text.ts';
import type { TlsServerConfig } from '../../config/types.ts';

/** Reads the files anew, as certificates rotate. */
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
