import { z } from 'zod';
import { METRIC_NAME } from '../model/labels.ts';
import { coveredRange, isEmpty } from '../model/time.ts';
import { checkCertificates, type FileKinds } from './files.ts';
import type {
  Address,
  BackendConfig,
  Connection,
  GroupConfig,
  HttpSdConfig,
  KubernetesConfig,
  OAuth2Config,
  ReplicaConfig,
} from './types.ts';
import {
  address,
  checkVersions,
  exclusive,
  flag,
  headerValue,
  inlineOrFile,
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

export const isSettableHeader = (header: string): boolean =>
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

/** A URL that is called just as it is typed, unlike the address of a Prometheus. */
export const endpointUrl = scalar({
  expected: 'a URL that begins with http:// or https://',
  read(typed) {
    const url = /^https?:\/\/[^\s/]\S*$/i.test(typed.trim()) ? URL.parse(typed.trim()) : null;
    // A password with a bare /, ? or # would pass for the host and path, which are shown.
    if (/^\s*https?:\/\/[^/?#@]*:[^@]*[/?#][^=]*@/i.test(typed))
      throw new Error('is not a URL; percent-encode its password, and any other @');
    return url?.href;
  },
  json: { type: 'string' },
  secret: true,
});

const MAX_PORT = 65_535;

const namespace = scalar({
  expected: 'the name of a namespace, such as monitoring (leave namespaces out for all of them)',
  read: (typed) => (/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(typed) ? typed : undefined),
});

/** The API server parses it. This only catches what PromQL and YAML habits get wrong. */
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

function oneAddress(expected: string): z.ZodType<Address> {
  return address.refine(({ lookup }) => lookup === 'none', expected);
}

const proxyUrl = oneAddress('expected the URL of an HTTP proxy').transform(({ url }) => url.href);

type Shape<T> = { [Key in keyof T]-?: z.ZodOptional<z.ZodType<NonNullable<T[Key]>>> };

function backendShape(files: FileKinds): Shape<BackendConfig> {
  return {
    labels: map(isLabelName, 'a label name that can be set', text)
      .optional()
      .describe("Extra external labels. A server's own value wins."),
    path_prefix: urlPath
      .optional()
      .describe('Goes before every route, if the address has no path.'),
    read_path: urlPath.optional().describe('The remote-read route. Unset: `/api/v1/read`.'),
    discover_labels: flag
      .optional()
      .describe('`false` uses only `labels`, and does not ask the server for its external labels.'),
    ...connectionShape(files),
  };
}

function connectionShape({ file }: FileKinds): Shape<Connection> {
  const shape = {
    headers: map(isSettableHeader, 'a header that can be set', headerValue)
      .optional()
      .describe('Sent with every request.'),
    basic_auth: section({
      username: text.optional().describe('The user for basic auth.'),
      username_file: file.optional(),
      password: text.optional().describe('The password for basic auth.'),
      password_file: file.optional(),
    })
      .superRefine(inlineOrFile('username', 'password'))
      .optional(),
    authorization: section({
      type: headerValue
        .optional()
        .describe('The scheme of the `Authorization` header. Unset: `Bearer`.'),
      credentials: headerValue.optional().describe('What follows the scheme in that header.'),
      credentials_file: file.optional(),
    })
      .superRefine(inlineOrFile('credentials'))
      .refine(
        (set) => (set.credentials ?? set.credentials_file) !== undefined,
        'set credentials or credentials_file',
      )
      .optional(),
    bearer_token: headerValue.optional().describe('Short for `authorization.credentials`.'),
    bearer_token_file: file.optional(),
    tls_config: section({
      ca_file: file.optional(),
      ca: text.optional().describe("The CAs to trust, as PEM. Unset: Node's."),
      cert_file: file.optional(),
      cert: text.optional().describe('A client certificate.'),
      key_file: file.optional(),
      key: text.optional().describe('The key of the client certificate.'),
      server_name: name
        .optional()
        .describe("The name that the server's certificate must have. Unset: the host."),
      insecure_skip_verify: flag.optional().describe('`true` accepts any certificate.'),
      min_version: tlsVersion
        .optional()
        .describe('The oldest version to accept, from `TLS10` to `TLS13`. Unset: `TLS12`.'),
      max_version: tlsVersion.optional().describe('The newest version to accept. Unset: `TLS13`.'),
    })
      .superRefine(inlineOrFile('ca', 'cert', 'key'))
      .superRefine(checkCertificates)
      .superRefine(checkVersions)
      .optional(),
    proxy_url: proxyUrl.optional().describe('An HTTP proxy. `HTTP_PROXY` is not read.'),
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
function urlOrSection<Keys extends z.core.$ZodLooseShape>(
  shape: Keys,
): z.ZodType<z.output<z.ZodObject<Keys, z.core.$strict>>> {
  const long = section(shape).superRefine(oneKindOfCredentials);
  return z.preprocess((input) => (typeof input === 'string' ? { url: input } : input), long);
}

export function replicaSchema(files: FileKinds): z.ZodType<ReplicaConfig> {
  return urlOrSection({ url: address, ...backendShape(files) });
}

/** One endpoint or a list of them. */
function httpSdSchema(files: FileKinds): z.ZodType<HttpSdConfig[]> {
  const endpoint = urlOrSection({
    url: endpointUrl,
    refresh_interval: timeout.optional().describe('Unset: discovery.refresh_interval.'),
    ...connectionShape(files),
  });
  return z.preprocess((input) => (Array.isArray(input) ? input : [input]), list(endpoint));
}

export function groupSchema(files: FileKinds): z.ZodType<GroupConfig> {
  return section({
    name: name.prefault('default').describe('Names the group in errors, logs and metrics.'),
    replicas: list(replicaSchema(files))
      .default([])
      .describe(
        'Addresses, the leader first. `dns+http://name:9090` stands for each A record, and `dnssrv+http://name` for each SRV record.',
      ),
    files: list(files.path)
      .default([])
      .describe("Target files in Prometheus's file_sd format. The file name may have a `*`."),
    http_sd: httpSdSchema(files)
      .optional()
      .describe(
        "URLs that list targets in Prometheus's http_sd format, or sections with `url`, `refresh_interval` and credentials.",
      ),
    kubernetes: kubernetesSchema(files).optional().describe('Pods to discover.'),
    scheme: oneOf(['http', 'https'])
      .prefault('http')
      .describe('How discovered servers are called.'),
    optional: flag
      .prefault('false')
      .describe('While this group is down, give partial answers and do not fail.'),
    timeout: timeout
      .optional()
      .describe('How long one request waits for the group. Unset: 30s if it is optional.'),
    min_time: moment.optional().describe('The group is not asked for anything earlier.'),
    max_time: moment.optional().describe('The group is not asked for anything later.'),
    replica_sets: integer(1)
      .optional()
      .describe(
        'How many sets must answer. Set it for shards outside Kubernetes, so that one that is down at start-up is noticed.',
      ),
    pushdown: flag.optional().describe('`false` exempts the group from `--query.pushdown`.'),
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

/** Prometheus's `oauth2` block, for the client credentials grant. */
function oauth2Schema(
  file: z.ZodType<string>,
  { tls_config, proxy_url }: Pick<Shape<Connection>, 'tls_config' | 'proxy_url'>,
): z.ZodType<OAuth2Config> {
  return section({
    client_id: name.describe('For OAuth 2 with client credentials.'),
    client_secret: text.optional().describe('The OAuth 2 client secret.'),
    client_secret_file: file.optional(),
    token_url: endpointUrl.describe('Where tokens come from.'),
    scopes: list(name).optional().describe('The scopes to request.'),
    endpoint_params: map(Boolean, 'the name of a parameter', text)
      .optional()
      .describe('More fields of the token request, such as `audience`.'),
    tls_config: tls_config.describe('As `tls_config`, for `token_url`.'),
    proxy_url: proxy_url.describe('As `proxy_url`, for `token_url`.'),
  })
    .superRefine(inlineOrFile('client_secret'))
    .refine(({ scopes, endpoint_params }) => !(scopes?.length && endpoint_params?.scope), {
      path: ['endpoint_params', 'scope'],
      message: 'cannot be set beside scopes',
    });
}

function kubernetesSchema(files: FileKinds): z.ZodType<KubernetesConfig> {
  const url = oneAddress('expected the URL of an API server');
  const apiServer = urlOrSection({ url, ...connectionShape(files) });
  return section({
    namespaces: list(namespace)
      .default([])
      .describe('Where to find pods. Needs `list` and `watch` on them. Unset: all namespaces.'),
    selector: labelSelector
      .optional()
      .describe('A label selector, as for `kubectl -l`. It must match only Prometheus pods.'),
    port: port.optional().describe('A port name or number. Unset: `web`, or else `http-web`.'),
    api_server: apiServer
      .optional()
      .describe(
        "A URL, or a section with `url` and credentials. Unset: the gateway's own cluster and service account.",
      ),
  });
}
