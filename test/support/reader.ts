import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serveCli } from './gateway.ts';
import { eventually, tempFolder } from './net.ts';
import { PROMETHEUS } from './prometheus.ts';

/** The gateway with its reader, once that is ready. */
export async function serveWithReader(t, config: object, flags: string[] = [], init: object = {}) {
  const TMPDIR = tempFolder(t);
  const file = join(tempFolder(t), 'promweave.yml');
  writeFileSync(file, JSON.stringify(config));
  const gateway = await serveCli(
    t,
    [`--config.file=${file}`, `--query.prometheus=${PROMETHEUS}`, ...flags],
    { TMPDIR },
  );
  const readers = () => gateway.logs().filter(({ msg }) => msg === 'the reader is ready');
  const isReady = async () => (await fetch(`${gateway.url}/-/ready`, init)).ok;
  await eventually('the reader', async () => readers().length > 0 && (await isReady()));
  const folders = () => readdirSync(TMPDIR).map((name) => join(TMPDIR, name));
  return { ...gateway, file, readers, isReady, folders };
}
