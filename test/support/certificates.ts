import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Scope, tempFolder } from './net.ts';
import { requireTool } from './require-tool.ts';

/** A certificate authority that lives as long as the test. */
export function makeAuthority(t: Scope) {
  requireTool('openssl', 'openssl', 'version');
  const folder = tempFolder(t);
  const make = (name: string, ...flags: string[]) => {
    const files = { cert_file: join(folder, `${name}.crt`), key_file: join(folder, `${name}.key`) };
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(
      ' ',
    );
    const names = ['-subj', `/CN=${name}`, '-out', files.cert_file, '-keyout', files.key_file];
    execFileSync('openssl', [...request, ...names, ...flags], { stdio: 'pipe' });
    const pem = {
      cert: readFileSync(files.cert_file, 'utf8'),
      key: readFileSync(files.key_file, 'utf8'),
    };
    return { files, pem };
  };
  const { files, pem } = make('authority');
  const signed = [
    '-CA',
    files.cert_file,
    '-CAkey',
    files.key_file,
    '-addext',
    'basicConstraints=CA:FALSE',
  ];
  return {
    ca_file: files.cert_file,
    ca: pem.cert,
    /** Issuing a name again replaces its files. */
    issue: (name: string, sans = 'IP:127.0.0.1') =>
      make(name, ...signed, '-addext', `subjectAltName=${sans}`),
  };
}
