#!/usr/bin/env bash
# Runs a command as two MPICH ranks in two network namespaces, joined by a virtual cable.
#     unshare -n two_hosts.sh SCRATCH COMMAND...
set -euo pipefail
dir=$1
shift
unshare -n sleep 600 &
other=$!
trap 'kill $other' EXIT
until [ "$(readlink /proc/$other/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.05; done
ip link add cable type veth peer name cable netns $other
configure='ip link set lo up; ip addr add $0/24 dev cable; ip link set cable up'
sh -c "$configure" 10.77.0.1
nsenter -t $other -n sh -c "$configure" 10.77.0.2
# Stands in for ssh: options and the host come first, then the command.
cat > "$dir/remote" <<REMOTE
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
shift
exec nsenter -t $other -n sh -c "\$*"
REMOTE
chmod +x "$dir/remote"
export MPIR_CVAR_NOLOCAL=1 MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp FI_TCP_IFACE=cable
mpiexec -launcher ssh -launcher-exec "$dir/remote" -iface cable -hosts 10.77.0.1,10.77.0.2 -n 2 "$@" || true
awk '/cable/ {print "bytes received:", $2}' /proc/$$/net/dev
