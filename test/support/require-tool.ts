import { spawnSync } from 'node:child_process';

/** The first line of a tool's version. Fails the run if the tool is missing. */
export function requireTool(command: string, debianPackage: string, flag = '--version') {
  const { error, stdout, stderr } = spawnSync(command, [flag], { encoding: 'utf8' });
  if (error)
    throw new Error(
      `${command} is needed and was not found; on Debian: apt-get install ${debianPackage}`,
    );
  return (stdout || stderr).split('\n')[0];
}
