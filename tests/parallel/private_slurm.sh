#!/usr/bin/env bash
# Runs every script in slurm/ under a SLURM of its own. Start it in a new network namespace:
#     unshare -n private_slurm.sh SCRATCH SETTINGS...
set -euo pipefail
dir=$1
shift
ip link set lo up
ip addr add 127.0.0.2/8 dev lo  # name look-up fails without a second address
mkdir -p "$dir"/{state,spool}
export SLURM_CONF=$dir/slurm.conf SBATCH_OUTPUT=$dir/job-%j.log
host=$(hostname -s)
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
AuthInfo=socket=$dir/munge.sock
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/ctld.pid
SlurmdPidFile=$dir/d.pid
SlurmctldLogFile=$dir/ctld.log
SlurmdLogFile=$dir/d.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
KillOnBadExit=1
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=12 RealMemory=20000
PartitionName=p Nodes=ALL Default=YES
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
CONF
stop() {
    scancel --me || true
    for name in d ctld munge; do kill "$(cat "$dir/$name.pid")" || true; done
}
trap stop EXIT
mungekey --keyfile="$dir/munge.key"
munged --force --key-file="$dir/munge.key" --socket="$dir/munge.sock" --pid-file="$dir/munge.pid" \
    --log-file="$dir/munge.log" --seed-file="$dir/munge.seed"
slurmctld
slurmd
await() {
    for _ in $(seq 1500); do eval "$1" && return; sleep 0.2; done
    echo "timed out: $1" >&2
    return 1
}
await '[ "$(sinfo -h -o %t)" = idle ]'

# The signal that SLURM sends ahead of the time limit, sent early. It must lead to one requeue.
interrupt() {
    local job=$1 folder=$2
    await '[ -e "$folder/run.json" ]'
    scancel --signal=USR1 "$job"
    await 'scontrol show job "$job" | grep "JobState=PENDING" > /dev/null'
    # Skip SLURM's two-minute delay, but not all of it: slurmd refuses to start a job in the second
    # in which it was killed.
    sleep 2
    # The new step takes the old one's number, whose daemon must first have removed its sockets.
    await '! ls "$dir"/spool/*"${job%_*}".0 > /dev/null 2>&1 || [ "$job" != "${job%_*}" ]'
    scontrol update JobId="$job" StartTime=now
    await '[ -z "$(squeue -h)" ]'
}
job=$(sbatch --parsable -n 2 slurm/production.sbatch three-hole "$dir/production" "$@")
interrupt "$job" "$dir/production"
scontrol show job "$job" > "$dir/production.txt"

capped=$(MAX_REQUEUES=0 sbatch --parsable -n 1 slurm/production.sbatch three-hole "$dir/capped" \
    "$@" run.wall_time=0.001)
array=$(BETAS="1.5 2" sbatch --parsable -n 1 --array=1-2 slurm/array.sbatch three-hole \
    "$dir/array" "$@")
interrupt "${array}_2" "$dir/array/2"
for task in 1 2; do scontrol show job "${array}_$task" > "$dir/array-$task.txt"; done
scontrol show job "$capped" > "$dir/capped.txt"
for kind in strong weak; do
    sbatch -n 2 "slurm/${kind}_scaling.sbatch" "$dir/$kind" --problem double-well --windows 4 \
        --iterations 3 --steps 1e4 --set sampling.walkers=16 training.rounds=2
    await '[ -z "$(squeue -h)" ]'
done
