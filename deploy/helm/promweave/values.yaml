image:
  # -- No image is published. Build the Dockerfile, push it to your registry, and name it here.
  repository: promweave
  # -- Empty: the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []
# -- Set to name the resources other than after the release.
fullnameOverride: ''

kubePrometheusStack:
  # -- Set to read from every Prometheus that prometheus-operator runs in this namespace.
  namespace: ''
  # -- Set to kubernetes to watch the pods, so that a shard whose pods are all down is known to be
  # missing. That takes a Role in the stack's namespace; dns takes no permission.
  discovery: dns
  # -- For dns. Change if the stack has a governing service of its own.
  service: prometheus-operated
  # -- For kubernetes. Narrow it to read from only some of the pods.
  selector: app.kubernetes.io/name=prometheus
  # -- Prometheus's port, whatever its name. For kubernetes, null takes the one named web or http-web.
  port: 9090
  # -- More settings of this group, such as replica_sets or path_prefix.
  group: {}
  networkPolicy:
    # -- Adds a policy in the stack's namespace that admits the gateway to Prometheus, as
    # kube-prometheus needs. Turn on only if an ingress policy already selects those pods: if none
    # does, this one shuts out Grafana and every other client.
    enabled: false
    # -- Such as {matchLabels: {...}}. Empty: the pods that kube-prometheus's own policy selects.
    podSelector: {}
  # -- The same, to admit the rulers to the stack's Alertmanager. If no ingress policy selects those
  # pods yet, this one shuts out the alerts of Prometheus itself.
  alertmanagerNetworkPolicy:
    enabled: false
    podSelector: {}

# -- The gateway's configuration; pods reload it by themselves. Name secrets by their *_file keys.
config:
  groups: []
  # -- The reader's settings, such as default_step: 30s, lookback_delta, max_samples or timeout.
  # query: {}
  # -- Set to share the gateway among teams: a name, a bearer_token_file and limits for each.
  # clients: []
  # -- The ingress's timeouts and the pods' grace period follow from these three.
  timeouts:
    read: 2m
    # -- Keep above the time that your proxies take to drop a pod.
    shutdown_delay: 10s
    shutdown: 2m

# -- These two apply only while a group watches this cluster's pods.
rbac:
  # -- Turn off to grant list and watch on pods yourself.
  create: true
serviceAccount:
  # -- Set to use an existing account. Empty: the chart makes one.
  name: ''

reader:
  # -- Answers PromQL, by a Prometheus that the gateway runs in its own container.
  enabled: false
  # -- An init container copies /bin/prometheus out of this image, so it must have `cp`.
  image:
    repository: prom/prometheus
    tag: v3.16.0
  # -- The reader's part of resources.limits.memory, as its GOMEMLIMIT. Empty: half.
  memory: ''
  # -- Turn on to have the replicas compute aggregations, so that fewer samples cross the network.
  pushdown: false
  datasource:
    # -- Adds a ConfigMap for Grafana's data source sidecar.
    enabled: true
    # -- Empty: grafana_datasource: '1', which the sidecar of kube-prometheus-stack looks for.
    labels: {}
    # -- Set to your longest scrape interval; Grafana's $__rate_interval follows from it.
    timeInterval: 30s
    # -- More fields of the data source, such as name, isDefault or jsonData. These win.
    settings: {}

ruler:
  # -- Evaluates rules over all groups, in a StatefulSet whose results the gateways read. It takes
  # Prometheus from reader.image, whether or not the reader is on.
  enabled: false
  # -- Rule groups, as in a Prometheus rule file. Pods reload them by themselves.
  groups: []
  # -- ConfigMaps in the release's namespace, of which every key is a rule file. Pods reload these too.
  configMaps: []
  evaluationInterval: 1m
  # -- Prometheus's own block. For the Alertmanagers that prometheus-operator runs in `monitoring`:
  #   alertmanagers:
  #     - dns_sd_configs:
  #         - {names: [alertmanager-operated.monitoring.svc], type: A, port: 9093}
  alerting: {}
  # -- Turn on to evaluate without the groups that are down. Their alerts then resolve.
  partialResponse: false
  # -- For the ruler's Prometheus, such as --storage.tsdb.retention.time=90d.
  extraFlags: []
  # -- Where links in alerts lead. Empty: the ingress, the HTTPRoute over HTTPS, or else the Service.
  externalUrl: ''
  # -- Set with config.clients or webConfig: how gateways and rulers connect to the rulers, in a
  # replica's keys, such as bearer_token_file and tls_config. The client must have no groups or matchers.
  peer: {}
  replicaCount: 2
  # -- How long a restarted ruler runs before the next one restarts. 0: three of the longest interval
  # in these values, and 30s. Set it if a group in a ConfigMap has a longer one.
  minReadySeconds: 0
  # -- For each pod. Kubernetes refuses a change to these on an existing StatefulSet.
  storage:
    size: 10Gi
    # -- Empty: the cluster's default.
    className: ''
  # -- Empty: the gateways' resources.
  resources: {}
  # -- Empty: the gateways' nodeAffinity. The rulers' app.kubernetes.io/name is promweave-ruler.
  affinity: {}
  # -- For networkPolicy: rules that reach your Alertmanagers. Without them, the rulers' egress is open.
  egress: []

# -- Secrets to mount, each at /etc/promweave/secrets/NAME.
secrets: []
webConfig:
  # -- Set for TLS or basic auth toward clients: a Secret with a web.yml, and the files it names.
  secretName: ''
  # -- Set if that file turns TLS on, so that probes, the ingress and scrapes use it.
  tls: false

# -- Set to serve under a path, such as /promweave. The ingress follows.
routePrefix: ''
# -- Set to let pages from other origins call the API, such as 'https://.*\.example\.com'.
corsOrigin: ''
logLevel: info
# -- Processes in each pod. Give each a core, and 192Mi on top of the memory for reads.
workers: 1
# -- Unused while autoscaling is on.
replicaCount: 2

# -- Reads may buffer a third of what the processes leave of the memory limit: 277Mi of this,
# or 85Mi beside a reader.
resources:
  requests:
    cpu: 500m
    memory: 1Gi
  limits:
    memory: 1Gi

# -- Keeps each reader on one pod, which can then free a backend's read slots for a query with many
# selectors. Turn off to spread one busy reader, if your backends have slots to spare.
clientAffinity: true

service:
  type: ClusterIP
  port: 9201
  annotations: {}

ingress:
  # -- Whoever reaches the host can read every series, unless config.clients or webConfig is set.
  enabled: false
  className: nginx
  host: ''
  tlsSecretName: ''
  # -- Added to the chart's own, which are for ingress-nginx. These win.
  annotations: {}

httpRoute:
  # -- For the Gateway API. As open to all as the ingress is.
  enabled: false
  # -- The Gateways to attach to, such as [{name: public, namespace: gateways}].
  parentRefs: []
  hostnames: []
  annotations: {}
  # -- For a whole request, to its last byte. Empty: 1h, or 30s above a longer timeouts.read.
  timeout: ''

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  targetCPUUtilizationPercentage: 70

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

networkPolicy:
  # -- Lets in only the release's namespace, the stack's, and the peers under `from`.
  enabled: false
  # -- Add your ingress controller or Gateway, and readers and Grafana in other namespaces.
  from: []
  # -- Rules that reach the backends of config.groups. Without them, such groups leave egress open.
  egress: []
  # -- The egress rule that reaches the API server, to watch pods. Empty: TCP 443 and 6443, to
  # any address. `kubectl get endpointslice kubernetes -n default` shows what to narrow it to.
  apiServer: {}

serviceMonitor:
  enabled: false
  # -- kube-prometheus-stack only picks up what has its own `release` label.
  labels: {}
  # -- More settings of the endpoint, such as interval, authorization or tlsConfig.
  endpoint: {}

prometheusRule:
  enabled: false
  # -- As for the ServiceMonitor.
  labels: {}
  # -- Set to where your people can open docs/runbook.md.
  runbookUrl: docs/runbook.md

dashboard:
  # -- Adds a ConfigMap for Grafana's dashboard sidecar.
  enabled: false
  labels:
    grafana_dashboard: '1'

podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsNonRoot: true
  # -- Set these three to null where the platform assigns them, as OpenShift does.
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# -- The node labels to spread pods over.
spreadOver:
  - kubernetes.io/hostname
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
