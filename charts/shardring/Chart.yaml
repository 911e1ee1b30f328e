apiVersion: v2
name: shardring
description: Gives each ready pod its own shards of a consistent-hash ring
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
