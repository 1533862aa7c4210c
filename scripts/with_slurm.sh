#!/usr/bin/env bash
# Run a command beside a private single-node Slurm that listens on the loopback address alone:
#     scripts/with_slurm.sh sinfo
# On Debian it needs: apt-get install --no-install-recommends slurmctld slurmd slurm-client munge
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() { echo "with_slurm.sh: $1" >&2; exit 2; }
(($#)) || fail "give a command to run"
for program in mungekey munged slurmctld slurmd sbatch python3; do
    command -v "$program" >/dev/null || fail "$program is missing; install slurmctld, slurmd, slurm-client and munge"
done
# The daemons bind to the address of the host's name, whatever their settings say.
address=$(python3 -c 'import socket; print(socket.gethostbyname(socket.gethostname()))')
[[ $address == 127.* ]] || fail "$(hostname) is $address, not a loopback address; map it to 127.0.0.1 in /etc/hosts"

dir=$(mktemp -d)
chmod 755 "$dir"
mkdir "$dir/state" "$dir/spool"
# Forget any real cluster, and the job that this may be running in.
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SQUEUE_@}" "${!SCANCEL_@}"
export SLURM_CONF=$dir/slurm.conf
daemons=()

stop() {
    if ((${#daemons[@]} == 3)); then
        timeout 10 scancel --partition=main || true
        for _ in {1..20}; do
            [[ -n $(timeout 5 squeue --noheader) ]] || break
            sleep 0.5
        done
    fi
    for ((n = ${#daemons[@]} - 1; n >= 0; n--)); do
        kill "${daemons[n]}" 2>/dev/null || true
        wait "${daemons[n]}" || true
    done
    rm -rf "$dir"
}
trap stop EXIT
trap 'exit 130' INT TERM

read -r controller_port node_port < <(python3 -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]))')
host=$(hostname -s)
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$dir/munge.sock
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
# A job that takes more memory than it asked for is killed, as on a real cluster.
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
MinJobAge=3600
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$host NodeAddr=$address CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF

mungekey --create --keyfile "$dir/munge.key"
munged --foreground --force --key-file "$dir/munge.key" --socket "$dir/munge.sock" \
    --pid-file "$dir/munge.pid" --seed-file "$dir/munge.seed" &>"$dir/munged.log" &
daemons+=($!)
for _ in {1..100}; do [[ -S $dir/munge.sock ]] || sleep 0.1; done
slurmctld -D &>"$dir/slurmctld.log" &
daemons+=($!)
slurmd -D &>"$dir/slurmd.log" &
daemons+=($!)
until [[ $(timeout 5 sinfo --noheader --format=%T 2>/dev/null) == idle ]]; do
    ((SECONDS < 60)) || { tail "$dir"/*.log >&2; fail "Slurm did not start"; }
    sleep 0.5
done

NIPYPE_TISSUE_TEST_SLURM=1 "$@"
