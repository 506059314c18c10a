import assert from 'node:assert/strict';
import { chmodSync } from 'node:fs';
import { test } from 'node:test';
import { Command } from 'commander';
import { suggestFlags } from '../../../src/cli/flags.ts';
import { checkBinary } from '../../../src/promql/process/binary.ts';
import { tempFile } from '../../support/fleets.ts';
import { runCli } from '../../support/gateway.ts';

test('an unknown flag gets the likely one, and its value is not shown', async (t) => {
  const { code, stderr } = await runCli(t, ['check', '--backends=http://u:secret@a']).exit;
  assert.equal(code, 1);
  assert.match(stderr, /^error: unknown option '--backends'\n\(Did you mean --backend\?\)\n/);

  for (const [typed, advice] of [
    ['--web.listen-adress=:1', '(Did you mean --web.listen-address?)'],
    ['--listen', '(Did you mean --web.listen-address?)'],
    ['-config.file=a', '(Did you mean --config.file?)'],
    ['--config=a', '(Did you mean --config.file?)'],
    ['--offline=true', '(--offline takes no value)'],
    ['--fiel', '(Did you mean --config.file?)'],
    ['--banana', ''],
  ]) {
    let text = '';
    const command = new Command()
      .option('--web.listen-address <a>')
      .option('--web.config.file <f>')
      .option('--config.file <f>')
      .option('--offline')
      .exitOverride()
      .configureOutput({
        writeErr(more) {
          text += more;
        },
      });
    suggestFlags(command);
    assert.throws(() => command.parse([typed], { from: 'user' }));
    assert.equal(text.split('\n')[1], advice, typed);
  }
});

test('a binary that will not do as the reader is refused, with where to get one', async (t) => {
  const script = (line: string, mode = 0o755) => {
    const file = tempFile(t, `#!/bin/sh\n${line}\n`, 'prometheus');
    chmodSync(file, mode);
    return file;
  };
  for (const [command, cause] of [
    ['no-such-prometheus', 'no such program on PATH'],
    [`${script('')}.gone`, 'no such file'],
    [script('', 0o644), 'not an executable file'],
    [script('exit 1'), 'failed on --version'],
    [script('echo promtool, version 3.1.0'), 'not that of a Prometheus'],
    [script('echo prometheus, version 2.41.0'), '2.41.0 is too old'],
  ])
    await assert.rejects(checkBinary(command), new RegExp(`${cause}.*prometheus.io/download`, 's'));
  assert.equal((await checkBinary(script('echo prometheus, version 3.0.1'))).major, 3);
});
