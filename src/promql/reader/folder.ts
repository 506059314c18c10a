import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hashSync } from 'bcryptjs';
import { whyUnreadable } from '../../config/text.ts';
import { UsageError } from '../../model/errors.ts';
import { READER_USER } from './address.ts';
import type { Binary } from './binary.ts';
import type { Redirector } from './redirector.ts';

/** The gateway ends a query by its own timeouts, which a reload may change. */
const NO_TIMEOUT = '1d';
/** The least there is: the password is random, so a slow hash would add nothing. */
const BCRYPT_COST = 4;

/** A temporary folder that only this user can enter. */
export function makeFolder(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'promweave-reader-'));
  } catch (error) {
    throw new UsageError(
      `--query.prometheus needs a temporary folder, and cannot make one in ${tmpdir()}: ${whyUnreadable(error)}; set TMPDIR to a writable folder`,
    );
  }
}

export function removeFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}

/** Writes the reader's configuration into its folder, and returns the flags to run it with. */
export function configure(
  folder: string,
  binary: Binary,
  { url, bearerToken }: Redirector,
  password: string,
): string[] {
  const write = (name: string, content: object): string => {
    writeFileSync(join(folder, name), JSON.stringify(content), { mode: 0o600 });
    return join(folder, name);
  };
  const config = write('prometheus.yml', {
    remote_read: [
      {
        url,
        authorization: { credentials: bearerToken },
        read_recent: true,
        follow_redirects: true,
        remote_timeout: NO_TIMEOUT,
      },
    ],
  });
  const webConfig = write('web.yml', {
    basic_auth_users: { [READER_USER]: hashSync(password, BCRYPT_COST) },
  });
  return [
    `--config.file=${config}`,
    `--web.config.file=${webConfig}`,
    // The reader picks a port and logs it. A port that we picked could be taken before it starts.
    '--web.listen-address=127.0.0.1:0',
    '--log.format=json',
    '--log.level=info',
    `--storage.tsdb.path=${join(folder, 'data')}`,
    `--query.timeout=${NO_TIMEOUT}`,
    ...(binary.major === 2 ? ['--enable-feature=native-histograms'] : []),
  ];
}
