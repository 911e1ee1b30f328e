# Runs the outbox's relay as three pods, each with the shardring agent as a sidecar.
#
# Before you apply this, build the image from the Dockerfile in this folder, load schema.sql into
# your database, and create a Secret named outbox with the key DATABASE_URL.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: outbox
---
# This lets the pods read the assignment and renew their Leases.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: outbox
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  # The chart creates this role. Its name is for a Helm release that is named shardring.
  name: shardring-worker
subjects:
  - kind: ServiceAccount
    name: outbox
---
apiVersion: shardring.dev/v1alpha1
kind: ShardRing
metadata:
  name: outbox
spec:
  selector:
    matchLabels:
      app: outbox
  # Each shard has a thread and a connection to the database, so there are far fewer than the
  # default of 1,024.
  shards: 6
  handoff:
    mode: Exclusive
    leaseSeconds: 15
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: outbox
spec:
  replicas: 3
  selector:
    matchLabels:
      app: outbox
  template:
    metadata:
      labels:
        app: outbox
    spec:
      serviceAccountName: outbox
      initContainers:
        - name: agent
          image: localhost/shardring:dev
          args: [agent, --ring=outbox, --require-exclusive, "--health-listen=:7421"]
          # This makes it a native sidecar, which starts before the relay and stops after it.
          restartPolicy: Always
          # The agent needs these to know which pod it is.
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_UID, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
          readinessProbe:
            httpGet: {path: /readyz, port: 7421}
            periodSeconds: 1
            # An unready pod loses its shards, so a few slow probes must not make it unready.
            failureThreshold: 30
      containers:
        - name: relay
          image: localhost/outbox:dev
          envFrom:
            - secretRef:
                name: outbox
