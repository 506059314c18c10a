import { z } from 'zod';
import { METRIC_NAME } from '../model/labels.ts';
import { coveredRange, isEmpty } from '../model/time.ts';
import { checkCertificates, type FileKinds } from './files.ts';
import { httpSdSchema } from './http-sd-schema.ts';
import { kubernetesSchema } from './kubernetes-schema.ts';
import { oauth2Schema } from './oauth2-schema.ts';
import type {
  ApiServerConfig,
  BackendConfig,
  Connection,
  GroupConfig,
  ReplicaConfig,
} from './types.ts';
import {
  address,
  checkVersions,
  exclusive,
  flag,
  headerValue,
  integer,
  isHeaderName,
  list,
  map,
  moment,
  name,
  oneOf,
  scalar,
  section,
  text,
  timeout,
  tlsVersion,
} from './values.ts';

/** They belong to one connection or to the protocol, so nobody may set or forward them. */
const RESERVED_HEADER =
  /^(connection|keep-alive|transfer-encoding|upgrade|te|expect|accept-encoding|content-(length|type|encoding)|x-prometheus-remote-read-version)$/i;

export const isFreeHeader = (header: string): boolean =>
  isHeaderName(header) && !RESERVED_HEADER.test(header);
export const isLabelName = (label: string): boolean => label !== '' && label !== METRIC_NAME;

const urlPath = scalar({
  expected: 'a path such as /api/v1/read, with no spaces',
  read: (typed) =>
    /^[\x21-\x7e]+$/.test(typed) && !/#|^\w+:\/\//.test(typed)
      ? typed.replace(/^\/?/, '/')
      : undefined,
  json: { type: 'string' },
  secret: true,
});

const proxyUrl = address
  .refine(({ lookup }) => lookup === 'none', 'expected the URL of an HTTP proxy')
  .transform(({ url }) => url.href);

type Shape<T> = { [Key in keyof T]-?: z.ZodOptional<z.ZodType<NonNullable<T[Key]>>> };

function backendShape(files: FileKinds): Shape<BackendConfig> {
  return {
    labels: map(isLabelName, 'a label name that can be set', text)
      .optional()
      .describe('Act as external labels of these backends.'),
    path_prefix: urlPath.optional().describe('Goes before every route, where the URL has no path.'),
    read_path: urlPath.optional().describe('The remote-read route; it may have a query string.'),
    discover_labels: flag
      .optional()
      .describe("false: call no route but read_path, and use only the config's labels."),
    ...connectionShape(files),
  };
}

function connectionShape({ file }: FileKinds): Shape<Connection> {
  const shape = {
    headers: map(isFreeHeader, 'a header that can be set', headerValue)
      .optional()
      .describe('Sent with every request.'),
    basic_auth: section({
      username: text.optional(),
      username_file: file.optional(),
      password: text.optional(),
      password_file: file.optional(),
    })
      .superRefine(exclusive('username', 'username_file'))
      .superRefine(exclusive('password', 'password_file'))
      .optional(),
    authorization: section({
      type: headerValue.optional(),
      credentials: headerValue.optional(),
      credentials_file: file.optional(),
    })
      .superRefine(exclusive('credentials', 'credentials_file'))
      .refine(
        (set) => (set.credentials ?? set.credentials_file) !== undefined,
        'set credentials or credentials_file',
      )
      .optional(),
    bearer_token: headerValue.optional(),
    bearer_token_file: file.optional(),
    tls_config: section({
      ca_file: file.optional(),
      ca: text.optional(),
      cert_file: file.optional(),
      cert: text.optional(),
      key_file: file.optional(),
      key: text.optional(),
      server_name: name.optional(),
      insecure_skip_verify: flag.optional(),
      min_version: tlsVersion.optional(),
      max_version: tlsVersion.optional(),
    })
      .superRefine(exclusive('ca', 'ca_file'))
      .superRefine(exclusive('cert', 'cert_file'))
      .superRefine(exclusive('key', 'key_file'))
      .superRefine(checkCertificates)
      .superRefine(checkVersions)
      .optional(),
    proxy_url: proxyUrl.optional(),
  };
  return { ...shape, oauth2: oauth2Schema(file, shape).optional() };
}

const oneKindOfCredentials = exclusive(
  'basic_auth',
  'authorization',
  'bearer_token',
  'bearer_token_file',
  'oauth2',
);

/** A URL, or a section with `url` and settings of its own. */
export function replicaSchema(files: FileKinds): z.ZodType<ReplicaConfig> {
  const long = section({ url: address, ...backendShape(files) }).superRefine(oneKindOfCredentials);
  return z.preprocess((input) => (typeof input === 'string' ? { url: input } : input), long);
}

/** Like a replica, with only the settings of the connection. */
function apiServerSchema(files: FileKinds): z.ZodType<ApiServerConfig> {
  const url = address.refine(
    ({ lookup }) => lookup === 'none',
    'expected the URL of an API server',
  );
  const long = section({ url, ...connectionShape(files) }).superRefine(oneKindOfCredentials);
  return z.preprocess((input) => (typeof input === 'string' ? { url: input } : input), long);
}

export function groupSchema(files: FileKinds): z.ZodType<GroupConfig> {
  return section({
    name: name.prefault('default').describe('Names the group in errors, logs and metrics.'),
    replicas: list(replicaSchema(files)).default([]).describe('The servers; earlier ones lead.'),
    files: list(files.path)
      .default([])
      .describe("Files in Prometheus's file_sd format; the last part may have a *."),
    http_sd: httpSdSchema(connectionShape(files), oneKindOfCredentials)
      .optional()
      .describe("Endpoints that list targets, as for Prometheus's http_sd_configs."),
    kubernetes: kubernetesSchema(apiServerSchema(files)).optional().describe('Pods to discover.'),
    scheme: oneOf(['http', 'https']).prefault('http').describe('For discovered targets.'),
    optional: flag.prefault('false').describe('true: a read may go on without this group.'),
    timeout: timeout
      .optional()
      .describe('How long a read waits for the group. Unset: 30s if it is optional.'),
    min_time: moment.optional().describe('The group is not asked for anything earlier.'),
    max_time: moment.optional().describe('The group is not asked for anything later.'),
    replica_sets: integer(1).optional().describe('How many replica sets a complete answer needs.'),
    ...backendShape(files),
  })
    .superRefine(oneKindOfCredentials)
    .refine(
      (group) =>
        group.kubernetes ||
        group.replicas.length + group.files.length + (group.http_sd?.length ?? 0) > 0,
      'a group needs replicas, files, http_sd or kubernetes',
    )
    .refine((group) => !isEmpty(coveredRange(group, Date.now())), {
      path: ['min_time'],
      message: 'is after max_time, so the group would never be asked',
    });
}
