# One server, with its index on a volume. Before `kubectl apply -f`:
#   - build the image, push it, and put its name below;
#   - kubectl create secret generic offerset --from-literal=OFFERSET_API_KEY=... \
#       --from-literal=OFFERSET_ADMIN_KEY=...
# It starts with an empty index. Fill that over the API, or run `offerset build` in the pod.
# For more than one replica, see "More traffic than one host takes" in docs/scaling.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: offerset
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: offerset
spec:
  replicas: 1
  strategy: {type: Recreate}  # the volume fits one node at a time
  selector:
    matchLabels: {app: offerset}
  template:
    metadata:
      labels: {app: offerset}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      initContainers:
        - name: create
          image: offerset:0.1.0
          command: [sh, -c, test -e /data/index/CURRENT || offerset create /data/index --dim 50]
          envFrom: [secretRef: {name: offerset}]
          volumeMounts: [{name: data, mountPath: /data}]
      containers:
        - name: server
          image: offerset:0.1.0
          args: [serve, /data/index, --workers, "2"]
          envFrom: [secretRef: {name: offerset}]
          ports: [{name: http, containerPort: 8000}]
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 2Gi}  # the index, and a compaction beside it
          startupProbe:  # a worker checks every byte of the index first
            httpGet: {path: /ready, port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /ready, port: http}
          livenessProbe:
            httpGet: {path: /health, port: http}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: offerset}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: offerset
spec:
  selector: {app: offerset}
  ports: [{name: http, port: 80, targetPort: http}]
