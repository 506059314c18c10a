{{/* The pod template. A ruler is a gateway with a reader, rule files and a volume. */}}
{{- define "promweave.pod" -}}
{{- $timeouts := .Values.config.timeouts }}
{{- $ruler := and .isRuler .Values.ruler | default dict }}
{{- $hasReader := or .isRuler (.Values.reader).enabled }}
{{- $resources := $ruler.resources | default .Values.resources }}
{{- /* A ruler takes up to 15s more, to send its last alerts and close its storage. */}}
{{- $secondsToExit := .isRuler | empty | ternary 10 25 }}
{{- $scheme := include "promweave.scheme" . | upper -}}
metadata:
  labels:
    {{- merge (include "promweave.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 4 }}
  {{- with .Values.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- if include "promweave.watched" . | fromYaml }}
  serviceAccountName: {{ include "promweave.serviceAccountName" . | quote }}
  {{- /* Unless the chart owns this old alias too, it outlives the account, and no pod is admitted. */}}
  serviceAccount: {{ include "promweave.serviceAccountName" . | quote }}
  automountServiceAccountToken: true
  {{- else }}
  automountServiceAccountToken: false
  {{- end }}
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ add (include "promweave.seconds" $timeouts.shutdown_delay) (include "promweave.seconds" $timeouts.shutdown) $secondsToExit }}
  securityContext:
    {{- toYaml .Values.podSecurityContext | nindent 4 }}
  {{- if $hasReader }}
  initContainers:
    - name: copy-prometheus
      image: {{ printf "%s:%s" (((.Values.reader).image).repository | default "prom/prometheus") (include "promweave.readerTag" .) | quote }}
      command: [cp, /bin/prometheus, /opt/reader/prometheus]
      resources:
        {{- toYaml $resources | nindent 8 }}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}
      volumeMounts:
        - name: reader
          mountPath: /opt/reader
  {{- end }}
  containers:
    - name: promweave
      image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args:
        - serve
        - --config.file=/etc/promweave/config/promweave.yml
        - --web.listen-address=:9201
        - --log.level={{ .Values.logLevel }}
        - --workers={{ .Values.workers }}
        {{- if .isRuler }}
        - {{ printf "--web.external-url=%s" (include "promweave.externalUrl" .) | quote }}
        {{- end }}
        {{- /* Without this flag, the external URL's path would be the prefix. */}}
        {{- if or .Values.routePrefix .isRuler }}
        - --web.route-prefix={{ .Values.routePrefix | default "/" }}
        {{- end }}
        {{- with .Values.corsOrigin }}
        - {{ printf "--web.cors.origin=%s" . | quote }}
        {{- end }}
        {{- if .Values.webConfig.secretName }}
        - --web.config.file=/etc/promweave/web/web.yml
        {{- end }}
        {{- if and (.Values.reader).pushdown (not .isRuler) }}
        - --query.pushdown
        {{- end }}
        {{- if $hasReader }}
        - --query.prometheus=/opt/reader/prometheus
      env:
        - name: TMPDIR
          value: /var/tmp/reader
        {{- with and (not .isRuler) (include "promweave.readerMemory" .) }}
        - name: GOMEMLIMIT
          value: {{ . }}
        {{- end }}
        {{- end }}
      ports:
        - name: http
          containerPort: 9201
      startupProbe:
        httpGet: {path: /-/healthy, port: http, scheme: {{ $scheme }}}
        periodSeconds: 1
        failureThreshold: 60
      readinessProbe:
        httpGet: {path: /-/ready, port: http, scheme: {{ $scheme }}}
        periodSeconds: 5
        timeoutSeconds: 5
      livenessProbe:
        httpGet: {path: /-/healthy, port: http, scheme: {{ $scheme }}}
        timeoutSeconds: 10
        failureThreshold: 6
      resources:
        {{- toYaml $resources | nindent 8 }}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}
      volumeMounts:
        - name: config
          mountPath: /etc/promweave/config
          readOnly: true
        {{- if .Values.webConfig.secretName }}
        - name: web
          mountPath: /etc/promweave/web
          readOnly: true
        {{- end }}
        {{- range $i, $name := .Values.secrets }}
        - name: secret-{{ $i }}
          mountPath: /etc/promweave/secrets/{{ $name }}
          readOnly: true
        {{- end }}
        {{- if $hasReader }}
        - name: reader
          mountPath: /opt/reader
          readOnly: true
        - name: reader-tmp
          mountPath: /var/tmp/reader
        {{- end }}
        {{- if .isRuler }}
        - name: data
          mountPath: /var/lib/promweave
        {{- end }}
        {{- range $i, $name := $ruler.configMaps }}
        - name: rules-{{ $i }}
          mountPath: /etc/promweave/rules/{{ $name }}
          readOnly: true
        {{- end }}
  volumes:
    - name: config
      configMap:
        name: {{ include "promweave.name" . }}
    {{- with .Values.webConfig.secretName }}
    - name: web
      secret:
        secretName: {{ quote . }}
    {{- end }}
    {{- range $i, $name := .Values.secrets }}
    - name: secret-{{ $i }}
      secret:
        secretName: {{ quote $name }}
    {{- end }}
    {{- if $hasReader }}
    - name: reader
      emptyDir: {}
    - name: reader-tmp
      emptyDir: {}
    {{- end }}
    {{- range $i, $name := $ruler.configMaps }}
    - name: rules-{{ $i }}
      configMap:
        name: {{ quote $name }}
    {{- end }}
  {{- with .Values.spreadOver }}
  topologySpreadConstraints:
    {{- range . }}
    - topologyKey: {{ . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      {{- if not $.isRuler }}
      matchLabelKeys: [pod-template-hash]
      {{- end }}
      labelSelector:
        matchLabels:
          {{- include "promweave.selectorLabels" $ | nindent 10 }}
    {{- end }}
  {{- end }}
  {{- $placement := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- if .isRuler }}
  {{- /* The gateways' terms about other pods name the gateways' labels. */}}
  {{- $_ := set $placement "affinity" ($ruler.affinity | default (pick (.Values.affinity | default dict) "nodeAffinity")) }}
  {{- end }}
  {{- range $key, $value := $placement }}
  {{- if $value }}
  {{- dict $key $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
{{- end }}
