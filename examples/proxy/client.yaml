# A client that keeps sending requests for 20 tenants through the example's Service, and never retries.
#
# It logs one line for each request, and ends when the file /tmp/stop exists.
apiVersion: v1
kind: Pod
metadata:
  name: client
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  containers:
    - name: client
      image: busybox:1.37
      command:
        - sh
        - -c
        - |
          # Kubernetes sets these variables in a pod that starts after the Service was made.
          url=http://$PROXY_SERVICE_HOST:$PROXY_SERVICE_PORT/cgi-bin/count

          keep_sending() {
            until [ -e /tmp/stop ]; do
              if answer=$(wget -qO- --header "X-Tenant: $1" "$url" 2>&1); then
                echo "$1: $answer"
              else
                echo "$1: FAILED: $answer"
              fi
              sleep 0.5
            done
          }

          for number in $(seq 20); do
            keep_sending "tenant-$number" &
          done
          wait
