# Generated from deploy/helm/promweave by "npm run generate".
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
data:
  promweave.yml: |
    groups:
    - name: monitoring
      replicas:
      - dns+http://prometheus-operated.monitoring.svc:9090
    timeouts:
      read: 2m
      shutdown: 2m
      shutdown_delay: 10s
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: promweave
      app.kubernetes.io/instance: "promweave"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: promweave
        app.kubernetes.io/name: promweave
        app.kubernetes.io/version: 0.1.0
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 140
      securityContext:
        fsGroup: 1000
        runAsGroup: 1000
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: promweave
          image: "promweave:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --config.file=/etc/promweave/config/promweave.yml
            - --web.listen-address=:9201
            - --log.level=info
            - --workers=1
          ports:
            - name: http
              containerPort: 9201
          startupProbe:
            httpGet: {path: /-/healthy, port: http, scheme: HTTP}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /-/ready, port: http, scheme: HTTP}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /-/healthy, port: http, scheme: HTTP}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          volumeMounts:
            - name: config
              mountPath: /etc/promweave/config
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: promweave
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: promweave
              app.kubernetes.io/instance: "promweave"
---
apiVersion: v1
kind: Service
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
spec:
  type: ClusterIP
  sessionAffinity: ClientIP
  selector:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
  ports:
    - name: http
      port: 9201
      targetPort: http
      appProtocol: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: promweave
  namespace: "monitoring"
  labels:
    app.kubernetes.io/name: promweave
    app.kubernetes.io/instance: "promweave"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: promweave
      app.kubernetes.io/instance: "promweave"
