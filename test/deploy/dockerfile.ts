// Replays a Dockerfile without an engine: each stage's root is a folder, and RUN is this host's shell.
import { cpSync, mkdirSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { run } from './tools.ts';

interface Stage {
  root: string;
  workdir: string;
  env: Record<string, string | undefined>;
  /** The instructions that only take effect in a container. */
  settings: Record<string, string>;
}

function copy(from: string, paths: string[], stage: Stage) {
  const target = join(stage.root, resolve(stage.workdir, paths.at(-1) ?? ''));
  for (const path of paths.slice(0, -1)) {
    const source = join(from, path);
    const isInto = paths.at(-1)?.endsWith('/') && statSync(source).isFile();
    const options = { recursive: true, verbatimSymlinks: true };
    cpSync(source, isInto ? join(target, basename(path)) : target, options);
  }
}

/** Gives the last stage. An instruction that it does not know is an error. */
export async function replay(dockerfile: string, context: string, folder: string, env: object) {
  const stages = new Map<string, Stage>();
  let stage: Stage;
  for (const line of dockerfile.split('\n').filter((each) => /^[^#]/.test(each))) {
    const [instruction, ...words] = line.split(' ');
    if (instruction === 'FROM') {
      stage = { root: join(folder, `${stages.size}`), workdir: '/', env: { ...env }, settings: {} };
      stages.set(words[2] ?? `${stages.size}`, stage);
    } else if (instruction === 'WORKDIR') {
      stage.workdir = resolve(stage.workdir, words[0]);
      mkdirSync(join(stage.root, stage.workdir), { recursive: true });
    } else if (instruction === 'COPY') {
      const from = /^--from=(.+)/.exec(words[0])?.[1];
      copy(from ? stages.get(from).root : context, from ? words.slice(1) : words, stage);
    } else if (instruction === 'RUN') {
      const cwd = join(stage.root, stage.workdir);
      await run('sh', ['-c', words.join(' ')], { cwd, env: stage.env });
    } else if (instruction === 'ENV') {
      Object.assign(stage.env, Object.fromEntries(words.map((pair) => pair.split('='))));
    } else if (['USER', 'EXPOSE', 'ENTRYPOINT', 'CMD'].includes(instruction)) {
      stage.settings[instruction] = words.join(' ');
    } else throw new Error(`cannot replay: ${line}`);
  }
  return stage;
}
