apiVersion: shardring.dev/v1alpha1
kind: ShardRing
metadata:
  name: workers
spec:
  selector:
    matchLabels:
      app: workers
  shards: 1024
