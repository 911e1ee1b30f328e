# shellcheck shell=bash disable=SC2154 # sandbox/cluster sets the variables
# etcd, the API server and the controllers.

write_credentials() {
  local key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30) token
  openssl req -x509 "${key[@]}" -subj /CN=sandbox-ca -keyout ca.key -out ca.crt 2>/dev/null
  openssl req -x509 "${key[@]}" -subj /CN=kubernetes -keyout api.key -out api.crt -CA ca.crt -CAkey ca.key \
    -addext basicConstraints=CA:FALSE \
    -addext "subjectAltName=IP:127.0.0.1,IP:10.96.0.1,IP:$node_ip,DNS:kubernetes.default.svc" 2>/dev/null
  openssl ecparam -name prime256v1 -genkey -noout -out accounts.key
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  {
    kubectl config set-cluster sandbox --server "https://127.0.0.1:$port" --certificate-authority ca.crt --embed-certs
    kubectl config set-credentials admin --token "$token"
    kubectl config set-context sandbox --cluster sandbox --user admin
    kubectl config use-context sandbox
  } >/dev/null
}

# Starts it again whenever it ends, unless `cluster api stop` has asked otherwise.
keep_api_server() {
  while :; do
    while [[ -e api.stopped ]]; do sleep 0.1; done
    start kube-apiserver --etcd-servers http://127.0.0.1:2379 --secure-port "$port" --advertise-address "$node_ip" \
      --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens.csv --authorization-mode RBAC \
      --service-account-issuer https://kubernetes.default.svc --service-account-key-file accounts.key \
      --service-account-signing-key-file accounts.key --service-cluster-ip-range 10.96.0.0/16 \
      --enable-admission-plugins OwnerReferencesPermissionEnforcement --kubelet-preferred-address-types InternalIP
    echo $! >api.pid
    wait $! || sleep 0.1
  done
}

api() {
  case ${1:-} in
    stop) touch "$state/api.stopped" && enter --pid kill -KILL "$(<"$state/api.pid")" ;;
    start) rm -f "$state/api.stopped" && await "API server" kubectl get --raw /readyz ;;
    *) die "say api stop or api start" ;;
  esac
}

start_control_plane() {
  start etcd --data-dir etcd --unsafe-no-fsync --log-level warn
  keep_api_server &
  await "API server" kubectl get --raw /readyz
  start kube-controller-manager --kubeconfig kubeconfig --leader-elect=false --secure-port 0 --root-ca-file ca.crt \
    --service-account-private-key-file accounts.key --kube-api-qps 500 --kube-api-burst 1000 \
    --controllers "${SANDBOX_CONTROLLERS:-*}"
  start kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
}
