import type { z } from 'zod';
import type { ApiServerConfig, KubernetesConfig } from './types.ts';
import { list, scalar, section } from './values.ts';

const MAX_PORT = 65_535;

const namespace = scalar({
  expected: 'the name of a namespace, such as monitoring (leave namespaces out for all of them)',
  read: (typed) => (/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(typed) ? typed : undefined),
});

/** The API server parses it. This only catches what PromQL and YAML habits bring along. */
const labelSelector = scalar({
  expected: 'a label selector as kubectl takes it, such as app.kubernetes.io/name=prometheus',
  read: (typed) => (/^[\w./=!,()<> -]{0,4096}$/.test(typed.trim()) ? typed.trim() : undefined),
  json: { type: 'string' },
});

const port = scalar<string | number>({
  expected: `the name of a container's port, such as web, or a number from 1 to ${MAX_PORT}`,
  read(typed) {
    if (/^\d+$/.test(typed)) return [Number(typed)].find((n) => n >= 1 && n <= MAX_PORT);
    return /^[a-z\d]([a-z\d-]{0,13}[a-z\d])?$/.test(typed) ? typed : undefined;
  },
  json: { type: ['string', 'integer'] },
});

export function kubernetesSchema(
  apiServer: z.ZodType<ApiServerConfig>,
): z.ZodType<KubernetesConfig> {
  return section({
    namespaces: list(namespace).default([]).describe('Where the pods are. Unset: everywhere.'),
    selector: labelSelector.optional().describe('A label selector. Unset: every pod.'),
    port: port.prefault('web').describe("The name of a container's port, or a number."),
    api_server: apiServer.optional().describe("Unset: the pod's own service account is used."),
  });
}
