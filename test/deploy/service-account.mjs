// Preloaded into a gateway, in place of a mount that would need root: what the gateway reads of a
// pod's service account comes from SERVICE_ACCOUNT_FOLDER.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const MOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const moved = (path) =>
  typeof path === 'string' ? path.replace(MOUNT, process.env.SERVICE_ACCOUNT_FOLDER) : path;

for (const [module, names] of [
  [fs, ['existsSync', 'openSync', 'readFileSync', 'statSync']],
  [fs.promises, ['open', 'readFile', 'stat']],
]) {
  for (const name of names) {
    const original = module[name];
    module[name] = (path, ...rest) => original(moved(path), ...rest);
  }
}
syncBuiltinESMExports();
