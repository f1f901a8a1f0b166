# Spreads syslog over the pods behind the headless service "collectors". Put your own image's name in place of mesagate.
apiVersion: v1
kind: ConfigMap
metadata: {name: mesagate}
data:
  mesagate.yaml: |
    version: 2
    name: ${POD_NAME}
    admin: ":9180"
    networks:
      collectors:
        hosts: [{address: "collectors:514", expand: true}]
        balance: per-datagram
    routes:
      - {from: ":5514", to: collectors, replies: 0}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: mesagate}
spec:
  replicas: 2
  selector: {matchLabels: {app: mesagate}}
  template:
    metadata: {labels: {app: mesagate}}
    spec:
      containers:
        - name: mesagate
          image: mesagate
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
          ports:
            - {name: syslog, containerPort: 5514, protocol: UDP}
            - {name: admin, containerPort: 9180}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}}
          # Nodes go on sending to a pod for a moment after it is told to stop. This action needs Kubernetes 1.30.
          lifecycle: {preStop: {sleep: {seconds: 5}}}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: config, mountPath: /etc/mesagate}, {name: control, mountPath: /run/mesagate}]
      volumes: [{name: config, configMap: {name: mesagate}}, {name: control, emptyDir: {}}]
---
apiVersion: v1
kind: Service
metadata: {name: mesagate}
spec:
  selector: {app: mesagate}
  ports: [{name: syslog, port: 514, targetPort: syslog, protocol: UDP}]
