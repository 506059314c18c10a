import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { makeTarget, type Target } from '../../../backend/client/target.ts';
import type { ApiServerConfig } from '../../../config/types.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** It takes no setting from the group, whose credentials are for the pods. */
export function configuredApiServer(config: ApiServerConfig): Target {
  return makeTarget(config.url.url, {}, config);
}

/** The API server of the pod that this runs in. The token is read at each request, as it rotates. */
export function ownApiServer(env = process.env, folder = SERVICE_ACCOUNT): Target {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  const url = host && port && URL.parse(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`);
  if (!url)
    throw new Error(
      'this is not a pod, as KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT give no address; ' +
        'set kubernetes.api_server',
    );
  const token = join(folder, 'token');
  if (!existsSync(token))
    throw new Error(
      `${token} is missing; set the pod's automountServiceAccountToken, or kubernetes.api_server`,
    );
  const tls_config = { ca_file: join(folder, 'ca.crt') };
  return makeTarget(url, {}, { bearer_token_file: token, tls_config });
}
