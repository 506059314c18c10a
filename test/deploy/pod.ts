// What a kubelet would do with the chart's pod, as processes, with a folder for the pod's root.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { serveCli } from '../support/gateway.ts';
import { type Scope, tempFolder } from '../support/net.ts';
import { PROMETHEUS } from '../support/prometheus.ts';
import { run } from './tools.ts';

const PRELOAD = new URL('service-account.mjs', import.meta.url);

/** What a pod learns of its API server. */
export interface Account {
  url: string;
  ca: string;
  token: string;
}

/** Gives the environment in which a process finds this account where a pod would. */
function mountAccount(folder: string, { url, ca, token }: Account) {
  writeFileSync(join(folder, 'token'), token);
  writeFileSync(join(folder, 'ca.crt'), ca);
  return {
    KUBERNETES_SERVICE_HOST: new URL(url).hostname,
    KUBERNETES_SERVICE_PORT: new URL(url).port,
    SERVICE_ACCOUNT_FOLDER: folder,
    NODE_OPTIONS: `--import=${PRELOAD}`,
  };
}

/** `contents` has the files of each ConfigMap and Secret, by its name. Any other volume starts empty. */
export async function startPod(
  t: Scope,
  spec,
  contents: object,
  { account, port = 0 }: { account?: Account; port?: number } = {},
) {
  const folder = tempFolder(t);
  const volumes = {};
  for (const { name, configMap, secret, emptyDir } of spec.volumes)
    volumes[name] = emptyDir ? {} : contents[configMap?.name ?? secret.secretName];

  /** Mounts a container's volumes, and gives a function that moves paths in them to its root. */
  const mount = ({ name: container, volumeMounts }) => {
    const root = join(folder, container);
    const underRoot = (text: string) =>
      volumeMounts.reduce(
        (moved, { mountPath }) => moved.replaceAll(mountPath, root + mountPath),
        text,
      );
    for (const { name, mountPath } of volumeMounts) {
      const volume = join(folder, 'volumes', name);
      mkdirSync(volume, { recursive: true });
      for (const [key, text] of Object.entries(name in volumes ? volumes[name] : {}))
        writeFileSync(join(volume, key), underRoot(text));
      mkdirSync(dirname(root + mountPath), { recursive: true });
      symlinkSync(volume, root + mountPath);
    }
    return underRoot;
  };

  for (const container of spec.initContainers ?? []) {
    const binary = (await run('which', [PROMETHEUS])).trim();
    const [command, ...args] = container.command.map(mount(container));
    await run(
      command,
      args.map((arg) => (arg === '/bin/prometheus' ? binary : arg)),
    );
  }
  const [{ args, env = [] }] = spec.containers;
  const underRoot = mount(spec.containers[0]);
  const gateway = await serveCli(
    t,
    [...args.slice(1).map(underRoot), `--web.listen-address=127.0.0.1:${port}`],
    {
      ...Object.fromEntries(env.map(({ name, value }) => [name, underRoot(value)])),
      ...(spec.automountServiceAccountToken && mountAccount(folder, account)),
    },
  );
  return { ...gateway, underRoot };
}
