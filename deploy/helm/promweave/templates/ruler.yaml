{{- if (.Values.ruler).enabled }}
{{- include "promweave.checkRuler" . }}
{{- $ruler := .Values.ruler }}
{{- with set (omit .) "isRuler" true -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
data:
  promweave.yml: |
    {{- include "promweave.config" . | nindent 4 }}
  {{- with $ruler.groups }}
  rules.yml: |
    {{- dict "groups" . | toYaml | nindent 4 }}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  {{- /* A ruler that is not ready then shows as a replica that is down. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "promweave.selectorLabels" . | nindent 4 }}
  ports:
    - name: http
      port: 9201
      targetPort: http
      appProtocol: {{ include "promweave.scheme" . }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "promweave.metadata" . | nindent 2 }}
spec:
  replicas: {{ $ruler.replicaCount | default 2 }}
  serviceName: {{ include "promweave.name" . }}
  {{- /* With Parallel, not every version of Kubernetes waits for minReadySeconds in a rollout. */}}
  podManagementPolicy: OrderedReady
  minReadySeconds: {{ include "promweave.rulerMinReadySeconds" . }}
  selector:
    matchLabels:
      {{- include "promweave.selectorLabels" . | nindent 6 }}
  template:
    {{- include "promweave.pod" . | nindent 4 }}
  {{- /* These are immutable, so they have no label with the version. */}}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with ($ruler.storage).className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ ($ruler.storage).size | default "10Gi" }}
{{- if .Values.podDisruptionBudget.enabled }}
---
{{ include "promweave.podDisruptionBudget" . }}
{{- end }}
{{- if .Values.networkPolicy.enabled }}
---
{{ include "promweave.networkPolicy" . }}
{{- end }}
{{- /* The rulers are a job of their own, so that they cannot hide that all gateways are down. */}}
{{- if .Values.serviceMonitor.enabled }}
---
{{ include "promweave.serviceMonitor" . }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
{{ include "promweave.prometheusRule" . }}
{{- end }}
{{- end }}
{{- end }}
