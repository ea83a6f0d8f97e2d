#!/usr/bin/env bash
# Start Ray on the nodes of a SLURM job, and run an lsbvar command on it. From the repository's
# root, with the environment that has lsbvar active:
#
#     sbatch runners/slurm.sbatch fit data=gapminder sampler.chains=16 out=runs/gapminder
#     sbatch runners/slurm.sbatch resume runs/gapminder
#
#SBATCH --job-name=lsbvar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
# Two minutes before the limit, SIGTERM lets lsbvar store what it has and say how to resume.
#SBATCH --signal=B:TERM@120
set -euo pipefail

quiet_ray=$SLURM_SUBMIT_DIR/runners/quiet-ray
cpus=$SLURM_CPUS_PER_TASK
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
ip_of() { python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$1"; }

# Nodes are shared, and Ray runs whatever it is sent: only this job has the token.
export RAY_AUTH_MODE=token
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN
export RAY_USAGE_STATS_ENABLED=0
# Ray's usual folder belongs to the first user who ran it on a node. This one is short enough for
# Ray's sockets, and each node makes its own.
export RAY_TMPDIR=/tmp/lsbvar-$UID-$SLURM_JOB_ID

port=$((20000 + 2 * (SLURM_JOB_ID % 5000)))
address=$(ip_of "${nodes[0]}"):$port

# Port 0 lets the system choose, where Ray's fixed ports would clash with another job's.
start_on() {
    local node=$1
    shift
    srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="$node" --overlap \
        "$quiet_ray" start --block --num-cpus="$cpus" --num-gpus=0 \
        --node-ip-address="$(ip_of "$node")" --object-store-memory=$((2 ** 30)) \
        --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 "$@" &
}

# This script runs on the first node, which is therefore the head.
start_on "${nodes[0]}" --head --port="$port" --ray-client-server-port=$((port + 1)) \
    --include-dashboard=false
head=$!
for ((tries = 0; ; tries++)); do
    "$quiet_ray" health-check --address="$address" 2>/dev/null && break
    if ((tries >= 20)) || ! kill -0 "$head" 2>/dev/null; then
        echo "Ray did not start on ${nodes[0]}." >&2
        exit 1
    fi
    sleep 3
done
for node in "${nodes[@]:1}"; do
    start_on "$node" --address="$address"
done

# With exec, the signal reaches lsbvar. SLURM ends the Ray nodes when it exits.
exec lsbvar "$@" "runner.address=$address"
