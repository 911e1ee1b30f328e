# An HTTP server that knows nothing of shardring, and still has one owner for each key.
#
# The Service sends a request to any pod. The agent in that pod passes it on to the pod that owns the
# tenant in its X-Tenant header.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: proxy
---
# This lets the agent read the assignment and renew its pod's Lease.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: proxy
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  # The chart creates this role. Its name is for a Helm release that is named shardring.
  name: shardring-worker
subjects:
  - kind: ServiceAccount
    name: proxy
---
apiVersion: shardring.dev/v1alpha1
kind: ShardRing
metadata:
  name: proxy
spec:
  selector:
    matchLabels:
      app: proxy
  handoff:
    mode: Exclusive
    leaseSeconds: 15
---
apiVersion: v1
kind: Service
metadata:
  name: proxy
spec:
  selector:
    app: proxy
  ports:
    # This is the agent's port, and not the server's.
    - port: 8080
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: proxy
spec:
  replicas: 3
  selector:
    matchLabels:
      app: proxy
  template:
    metadata:
      labels:
        app: proxy
    spec:
      serviceAccountName: proxy
      # This must cover the preStop sleep, the server's own shutdown, and then the agent's.
      terminationGracePeriodSeconds: 30
      initContainers:
        - name: agent
          # The agent is in the same image as the operator.
          image: localhost/shardring:dev
          args:
            - agent
            - --ring=proxy
            - --require-exclusive
            - --proxy-listen=:8080
            - --proxy-to=127.0.0.1:8081
            - --key=header:X-Tenant
            - --local-path=/healthz
            - --health-listen=:7421
          # This makes it a native sidecar, which starts before the server and stops after it.
          restartPolicy: Always
          # The agent needs these to know which pod it is.
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_UID, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
          readinessProbe:
            httpGet: {path: /readyz, port: 7421}
            periodSeconds: 1
            # A pod that is not ready loses its keys, so a few slow probes must not make it unready.
            failureThreshold: 30
      containers:
        # Put your own server here. It listens on loopback, so that no request can go round the agent.
        - name: server
          image: busybox:1.37
          # As a container's first process, httpd would ignore SIGTERM.
          command: [sh, -c, "trap exit TERM; httpd -f -p 127.0.0.1:8081 -h /www & wait"]
          lifecycle:
            # Kubernetes would stop the server at once, while the pod still owns keys. The sleep must
            # outlast your slowest request, or the 4 seconds that a stream takes to close, by a few
            # seconds.
            preStop:
              sleep: {seconds: 10}
          # The probes go through the agent, which passes a --local-path to this pod's own server.
          readinessProbe:
            httpGet: {path: /healthz, port: 8080}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            periodSeconds: 10
            failureThreshold: 6
          volumeMounts:
            - name: site
              mountPath: /www
      volumes:
        - name: site
          configMap:
            name: proxy-site
            items:
              - {key: healthz, path: healthz}
              - {key: count.sh, path: cgi-bin/count, mode: 0755}
---
# The example's server counts each tenant's requests, in files that only its own pod has.
apiVersion: v1
kind: ConfigMap
metadata:
  name: proxy-site
data:
  healthz: ok
  count.sh: |
    #!/bin/sh
    # A tenant's name can have any characters, so its file is named after its hash.
    file=/tmp/$(printf %s "$HTTP_X_TENANT" | sha256sum | cut -c 1-64)
    echo >>"$file"
    body="request $(wc -l <"$file") on $(hostname)"

    printf 'Content-Type: text/plain\r\n'
    printf 'Content-Length: %d\r\n' $((${#body} + 1))
    # httpd closes the connection after a script, but does not say that it will.
    printf 'Connection: close\r\n'
    printf '\r\n%s\n' "$body"
