#!/usr/bin/env bash
# Runs a command on the head of a real SLURM cluster of two nodes, which keeps its files in ./slurm.
# The head and each node have a network namespace of their own, joined by the interface `cluster`.
# Nothing can be reached from outside, and every daemon ends with the command. It needs root.
set -euo pipefail
if [ $$ != 1 ]; then
  exec unshare --net --uts --pid --fork --kill-child --mount-proc "$BASH" "$0" "$@"
fi

mkdir slurm
state=$PWD/slurm
mount -t tmpfs -o mode=755 none /run
hostname head
ip link set lo up
ip link add cluster type bridge
ip address add 10.77.0.10/24 dev cluster
ip link set cluster up

mkdir /run/munge
mungekey --create --keyfile "$state/munge.key"
munged --force --origin 10.77.0.10 --key-file "$state/munge.key" \
  --log-file "$state/munge.log" --seed-file "$state/munge.seed"

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=head(10.77.0.10)
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation=$state
SlurmctldLogFile=$state/head.log
SlurmdLogFile=$state/%n.log
SlurmdSpoolDir=$state/%n
SlurmdPidFile=/run/%n.pid
NodeName=node1 NodeAddr=10.77.0.1 CPUs=2 RealMemory=16000
NodeName=node2 NodeAddr=10.77.0.2 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
slurmctld

for number in 1 2; do
  node=node$number
  mkdir "$state/$node"
  ip netns add $node
  ip link add $node type veth peer name cluster netns $node
  ip link set $node master cluster up
  nsenter --net=/run/netns/$node sh -ec "
    ip link set lo up
    ip address add 10.77.0.$number/24 dev cluster
    ip link set cluster up
    slurmd -N $node"
done

"$@"
