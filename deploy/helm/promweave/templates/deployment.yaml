{{- $timeouts := .Values.config.timeouts }}
{{- $hasReader := (.Values.reader).enabled }}
{{- if and $hasReader .Values.config.query_url }}
{{- fail "reader.enabled and config.query_url both say where PromQL goes; set one" }}
{{- end }}
{{- $scheme := include "promweave.scheme" . | upper -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "promweave.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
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
      terminationGracePeriodSeconds: {{ add (include "promweave.seconds" $timeouts.shutdown_delay) (include "promweave.seconds" $timeouts.shutdown) 10 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- if $hasReader }}
      initContainers:
        - name: copy-prometheus
          image: {{ printf "%s:%s" ((.Values.reader.image).repository | default "prom/prometheus") (include "promweave.readerTag" .) | quote }}
          command: [cp, /bin/prometheus, /opt/reader/prometheus]
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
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
            {{- with .Values.routePrefix }}
            - --web.route-prefix={{ . }}
            {{- end }}
            {{- with .Values.corsOrigin }}
            - {{ printf "--web.cors.origin=%s" . | quote }}
            {{- end }}
            {{- if .Values.webConfig.secretName }}
            - --web.config.file=/etc/promweave/web/web.yml
            {{- end }}
            {{- if $hasReader }}
            - --query.prometheus=/opt/reader/prometheus
          env:
            - name: TMPDIR
              value: /var/tmp/reader
            {{- with include "promweave.readerMemory" . }}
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
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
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
      volumes:
        - name: config
          configMap:
            name: {{ include "promweave.fullname" . }}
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
      {{- with .Values.spreadOver }}
      topologySpreadConstraints:
        {{- range . }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "promweave.selectorLabels" $ | nindent 14 }}
        {{- end }}
      {{- end }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
