#!/usr/bin/env node
import { ForeignConfigError } from '../config/text.ts';
import { UsageError } from '../model/errors.ts';
import { program } from './program.ts';

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  if (error instanceof ForeignConfigError) process.stdout.write(error.equivalent);
  // Exits only once all that was printed has gone out.
  process.stderr.write(`${error.message.replace(/^/gm, 'promweave: ')}\n`, () =>
    process.stdout.write('', () => process.exit(1)),
  );
}
