# No image is published. Build the Dockerfile, push it where your nodes can pull it, and name it here.
image:
  repository: localhost/shardring
  tag: dev
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One replica leads, and any others stand by.
replicaCount: 2

# With more than one replica, let only one be evicted at a time.
podDisruptionBudget:
  enabled: true

# Serve only the release's own namespace, with no rights outside it.
singleNamespace: false

# error, warn, info or debug.
logLevel: info

crds:
  # The CRD is upgraded with the chart, and stays when the chart is uninstalled.
  install: true

resources:
  requests:
    cpu: 10m
    memory: 32Mi
  limits:
    memory: 256Mi
