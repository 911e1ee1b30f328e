# shellcheck shell=bash disable=SC2154 # sandbox/cluster sets the variables
# The kubelet, containerd and kube-proxy.

# The kubelet insists on kernel-wide sysctls and on fixed folders. It is shown private stand-ins.
shield_host() {
  local dir controller setting
  mount --bind /proc/sys /proc/sys
  mount --bind /proc/sys/net /proc/sys/net
  mount -o remount,bind,ro /proc/sys
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1; do
    install -D <(echo "${setting#*=}") "sysctl/${setting%=*}"
    mount --bind "sysctl/${setting%=*}" "/proc/sys/${setting%=*}"
  done
  for dir in /run /var/log /var/lib/kubelet /var/lib/cni; do
    mkdir -p "$dir" "$state/root$dir"
    mount --bind "$state/root$dir" "$dir"
  done
  mount --make-rshared /
  if [[ $(stat -fc %T /sys/fs/cgroup) == tmpfs ]]; then
    umount --recursive /sys/fs/cgroup
    mount -t tmpfs cgroups /sys/fs/cgroup
    for controller in cpu cpuacct cpuset memory devices freezer blkio pids; do
      mkdir "/sys/fs/cgroup/$controller"
      mount -t cgroup -o "$controller" cgroup "/sys/fs/cgroup/$controller"
    done
  else
    umount --recursive /sys/fs/cgroup
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
  fi
}

write_node_config() {
  mkdir -p cni
  cat >cni/pods.conflist <<-END
	{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "bridge", "bridge": "pods", "isDefaultGateway": true,
	 "ipam": {"type": "host-local", "subnet": "10.244.0.0/16"}}]}
	END
  cat >containerd.toml <<-END
	version = 2
	root = "$state/containerd"
	[plugins."io.containerd.grpc.v1.cri"]
	sandbox_image = "busybox:1.37"
	restrict_oom_score_adj = true
	disable_apparmor = true
	cni = { bin_dir = "/usr/lib/cni", conf_dir = "$state/cni" }
	[plugins."io.containerd.internal.v1.opt"]
	path = "$state/opt"
	END
  cat >kubelet.yaml <<-END
	apiVersion: kubelet.config.k8s.io/v1beta1
	kind: KubeletConfiguration
	authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
	authorization: {mode: AlwaysAllow}
	containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
	failCgroupV1: false
	failSwapOn: false
	cgroupsPerQOS: false
	enforceNodeAllocatable: []
	evictionHard: {memory.available: 100Mi}
	imageGCHighThresholdPercent: 100
	oomScoreAdj: 0
	resolvConf: ""
	clusterDNS: [127.0.0.1]
	END
}

# Debian's busybox is the pause image, and stands in for the image that the examples name.
import_busybox() {
  local box tool
  mkdir -p busybox/{bin,tmp}
  chmod 1777 busybox/tmp
  cp /bin/busybox busybox/bin/
  for tool in $(/bin/busybox --list | grep -vx busybox); do ln -s busybox "busybox/bin/$tool"; done
  local buildah=(buildah --root "$state/buildah" --runroot /run/buildah --storage-driver vfs)
  box=$("${buildah[@]}" from scratch)
  "${buildah[@]}" copy -q "$box" busybox /
  "${buildah[@]}" config --env PATH=/bin --cmd '["sleep", "inf"]' "$box"
  "${buildah[@]}" commit -q "$box" docker-archive:busybox.tar:busybox:1.37
  ctr -n k8s.io images import busybox.tar
}

start_node() {
  shield_host
  write_node_config
  start containerd --config containerd.toml
  await containerd ctr version
  import_busybox
  start kubelet --kubeconfig kubeconfig --config kubelet.yaml --hostname-override sandbox --node-ip "$node_ip"
  start kube-proxy --kubeconfig kubeconfig --hostname-override sandbox --proxy-mode nftables \
    --conntrack-max-per-core 0 --cluster-cidr 10.244.0.0/16
}
