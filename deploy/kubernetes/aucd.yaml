# Two replicas on one Postgres. docs/deployment.md shows how to make the two secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: aucd
data:
  aucd.toml: |
    master_key = "/etc/aucd/secrets/master.key"

    [tls]
    certificate = "/etc/aucd/tls/server.pem"
    key = "/etc/aucd/tls/server.key"
    client_ca = "/etc/aucd/tls/ca.pem"

    [log]
    format = "json"

    [[callers]]
    name = "admin"
    role = "administrator"

    [[callers]]
    name = "node"
    role = "serving-node"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aucd
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: aucd}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: aucd}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: aucd}
      containers:
        - name: aucd
          image: aucd:2.0.0
          envFrom:
            - configMapRef: {name: aucd-core, optional: true}
          env:
            - {name: AUCD_CONFIG, value: /etc/aucd/config/aucd.toml}
            - name: AUCD_DATABASE
              valueFrom:
                secretKeyRef: {name: aucd, key: database}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /livez, port: http}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          lifecycle:
            # Lets the service stop sending new connections before aucd shuts down.
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 250m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/aucd/config, readOnly: true}
            - {name: secrets, mountPath: /etc/aucd/secrets, readOnly: true}
            - {name: tls, mountPath: /etc/aucd/tls, readOnly: true}
      volumes:
        - name: config
          configMap: {name: aucd}
        - name: secrets
          secret: {secretName: aucd, defaultMode: 288} # 0440
        - name: tls
          secret: {secretName: aucd-tls, defaultMode: 288}
---
apiVersion: v1
kind: Service
metadata:
  name: aucd
spec:
  selector: {app.kubernetes.io/name: aucd}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: aucd
spec:
  minAvailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: aucd}
