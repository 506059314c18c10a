{{- $timeouts := .Values.config.timeouts }}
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
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add (include "promweave.seconds" $timeouts.shutdown_delay) (include "promweave.seconds" $timeouts.shutdown) 10 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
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
            {{- if .Values.webConfig.secretName }}
            - --web.config.file=/etc/promweave/web/web.yml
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
