# Divides scrape targets among pods, by running one unmodified vmagent for each shard.
#
# Before you apply this, put your own targets in the ConfigMap, and your own storage in
# -remoteWrite.url.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: vmagent
---
# This lets the pods read the assignment and renew their Leases.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: vmagent
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  # The chart creates this role. Its name is for a Helm release that is named shardring.
  name: shardring-worker
subjects:
  - kind: ServiceAccount
    name: vmagent
---
apiVersion: shardring.dev/v1alpha1
kind: ShardRing
metadata:
  name: vmagent
spec:
  selector:
    matchLabels:
      app: vmagent
  # Each shard is a process, so there are far fewer than the default of 1,024.
  shards: 6
  handoff:
    mode: Exclusive
    leaseSeconds: 15
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: vmagent
data:
  # Every vmagent reads the same list of targets, and keeps those that hash to its own number.
  scrape.yaml: |
    global:
      scrape_interval: 30s
    scrape_configs:
      - job_name: nodes
        static_configs:
          - targets: ["node-1:9100", "node-2:9100"]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vmagent
spec:
  replicas: 3
  selector:
    matchLabels:
      app: vmagent
  template:
    metadata:
      labels:
        app: vmagent
    spec:
      serviceAccountName: vmagent
      initContainers:
        # vmagent's image does not have shardring, so shardring copies itself into a shared volume.
        - name: install
          image: localhost/shardring:dev
          args: [install, /tools/shardring]
          volumeMounts:
            - {name: tools, mountPath: /tools}
      containers:
        - name: vmagent
          image: victoriametrics/vmagent:v1.79.5
          command:
            - /tools/shardring
            - run
            - --ring=vmagent
            - --require-exclusive
            - --base-port=8429
            - --health-listen=:7421
            - --prefix-output
            - --
          args:
            - /vmagent-prod
            - -promscrape.config=/config/scrape.yaml
            - -promscrape.cluster.memberNum={shard}
            - -promscrape.cluster.membersCount={shards}
            - -remoteWrite.url=http://victoria-metrics:8428/api/v1/write
            # The processes of one pod cannot share a port or a data folder.
            - -httpListenAddr=:{port}
            - -remoteWrite.tmpDataPath=/data/{shard}
          # shardring needs these to know which pod it is.
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_UID, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
          # The probe asks shardring and not vmagent, because a pod gets no shard until it is ready.
          readinessProbe:
            httpGet: {path: /readyz, port: 7421}
            periodSeconds: 1
            # An unready pod loses its shards, so a few slow probes must not make it unready.
            failureThreshold: 30
          volumeMounts:
            - {name: tools, mountPath: /tools, readOnly: true}
            - {name: config, mountPath: /config}
            - {name: data, mountPath: /data}
      volumes:
        - {name: tools, emptyDir: {}}
        - {name: config, configMap: {name: vmagent}}
        - {name: data, emptyDir: {}}
