import { X509Certificate } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import picomatch from 'picomatch';
import type { z } from 'zod';
import { messageOf } from '../model/errors.ts';
import { readSecret, UnreadableFileError, whyUnreadable } from './text.ts';
import { addProblem, scalar } from './values.ts';

/** The schemas for paths in a config file. */
export interface FileKinds {
  /** Any path, relative to the config file's folder. */
  readonly path: z.ZodType<string>;
  /** A file that must be readable now, though it is read again at each use. */
  readonly file: z.ZodType<string>;
}

export function fileKinds(folder: string): FileKinds {
  const locate = (typed: string): string | undefined =>
    typed === '' ? undefined : resolve(folder, typed);
  const json = { type: 'string' } as const;
  return {
    path: scalar({ expected: 'a path', read: locate, json }),
    file: scalar({
      expected: 'the path of a file',
      read(typed) {
        // The error below would show a key that was pasted here.
        if (/\n|-----/.test(typed))
          throw new Error('expected a path; the text itself goes under the key without _file');
        const file = locate(typed);
        try {
          readSecret(undefined, file);
        } catch (error) {
          throw new UnreadableFileError(`cannot read ${file}: ${whyUnreadable(error)}`);
        }
        return file;
      },
      json,
    }),
  };
}

/** As in Prometheus, only the last part of the path may have wildcards. */
export function matchingFiles(pattern: string): string[] {
  // Only `*` and `?` are wildcards. All other punctuation is escaped.
  const glob = basename(pattern)
    .replace(/[^\w*?\-\u0080-\uffff]/g, '\\$&')
    .replace(/\*+/g, '*');
  const isMatch = picomatch(glob, { dot: true, windows: false, fastpaths: false });
  // A mounted ConfigMap keeps its internals in entries such as `..data`.
  const names = readdirSync(dirname(pattern), { withFileTypes: true })
    .filter((entry) => isMatch(entry.name) && !entry.name.startsWith('..') && !entry.isDirectory())
    .map((entry) => entry.name);
  return names.sort().map((each) => join(dirname(pattern), each));
}

type PemKey = 'cert' | 'key' | 'ca' | 'client_ca';
type Pem = Partial<Record<PemKey | `${PemKey}_file`, string>>;

/** For `superRefine`: certificates and keys must be PEM, and a pair must belong together. */
export function checkCertificates(tls: Pem, context: z.RefinementCtx): void {
  const attempt = (key: PemKey, use: (pem: string) => unknown, problem: string): void => {
    try {
      const pem = readSecret(tls[key], tls[`${key}_file`]);
      if (pem !== undefined) use(pem);
    } catch (error) {
      const message = `${problem} (${messageOf(error).split('::').at(-1)})`;
      addProblem(context, message, tls[key] === undefined ? `${key}_file` : key);
    }
  };
  for (const key of ['ca', 'client_ca', 'cert'] as const) {
    attempt(key, (pem) => new X509Certificate(pem), 'is not a certificate in PEM form');
  }
  if (((tls.cert ?? tls.cert_file) === undefined) !== ((tls.key ?? tls.key_file) === undefined)) {
    addProblem(context, 'a certificate and its key go together; set both cert_file and key_file');
  } else {
    const pair = (key: string): unknown =>
      createSecureContext({ key, cert: readSecret(tls.cert, tls.cert_file) });
    attempt('key', pair, 'is not the key of the certificate');
  }
}
