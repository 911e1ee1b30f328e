# shellcheck shell=bash disable=SC2034 # for the scripts that source it
# What the project's scripts share.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
cache=${SHARDRING_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/shardring}
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
export PATH=$cache/bin:$cache/rust/bin:$cache/go/bin:$cache/python/bin:$PATH:/usr/sbin:/sbin

say() { printf '\n==> %s\n' "$*"; }

die() {
  echo "error: $*" >&2
  exit 1
}

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Always with the same flags, because each other set is another build of all Kubernetes.
sandbox_go() {
  CGO_ENABLED=0 GOFLAGS="-buildvcs=false -trimpath -gcflags=all=-dwarf=false" go -C "$root/sandbox/binaries" "$@"
}
