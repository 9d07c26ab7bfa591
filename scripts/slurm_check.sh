#!/usr/bin/env bash
# Start a one-node SLURM on loopback, run a small config through profiles/slurm, check that the
# tables equal those of a local run, and stop SLURM again. For a throwaway Debian machine, as root.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
snakemake=${SNAKEMAKE:-$project/.venv/bin/snakemake}
conf=/etc/slurm/slurm.conf  # The plugin drops SLURM_CONF, so the file must be in its usual place.

fail() { echo "slurm_check: $*" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail "run it as root: it writes $conf and starts daemons"
[ -x "$snakemake" ] || fail "$snakemake is missing; run make env"
[ ! -e $conf ] || fail "$conf exists; this script leaves a configured SLURM alone"
if ! type -P slurmctld slurmd sbatch munged >/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y slurmctld slurmd slurm-client munge
fi

work=$(mktemp -d)
daemons=()
stop() {
    status=$?
    if [ ${#daemons[@]} = 3 ]; then timeout 20 scancel --user root || true; fi
    for ((k = ${#daemons[@]} - 1; k >= 0; k--)); do
        kill "${daemons[k]}" 2>/dev/null && wait "${daemons[k]}" || true
    done
    rm -f $conf
    if [ $status = 0 ]; then rm -rf "$work"; else echo "slurm_check: failed; logs are in $work" >&2; fi
}
trap stop EXIT
trap 'exit 130' INT TERM

chmod 755 "$work"
mkdir "$work"/{state,spool,local,cluster}
(umask 077 && head -c 1024 /dev/urandom >"$work/munge.key")
node=$(hostname -s)
cat >$conf <<CONF
ClusterName=posauc
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MinJobAge=3600
ReturnToService=2
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=$node Default=YES MaxTime=INFINITE State=UP
CONF

daemon() { "$@" >"$work/$1.out" 2>&1 & daemons+=($!); }
await() { for _ in {1..60}; do "$@" && return; sleep 1; done; fail "timed out on: $*"; }
idle() { [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; }
daemon munged --foreground --force --socket "$work/munge.socket" --key-file "$work/munge.key" \
    --pid-file "$work/munged.pid" --seed-file "$work/munged.seed"
await test -S "$work/munge.socket"
daemon slurmctld -D
daemon slurmd -D
await idle

run=("$snakemake" --snakefile "$project/Snakefile" --configfile "$project/tests/data/tiny.yaml")
(cd "$work/local" && "${run[@]}" --cores 2)
(cd "$work/cluster" && "${run[@]}" --profile "$project/profiles/slurm" \
    --slurm-no-account --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 5)

tables=$(cd "$work/local" && find results -name '*.csv' -o -name games.parquet)
for table in $tables; do cmp "$work/local/$table" "$work/cluster/$table"; done
squeue --states all --format '%i %T, asked for %m and %l, took %M'
echo "slurm_check: all $(wc -w <<<"$tables") tables equal those of the local run"
