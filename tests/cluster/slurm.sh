#!/bin/bash
# Records under a real Slurm of two nodes, inside a network namespace that has only loopback.
# Usage, as root: CRITPATH=/path/to/critpath slurm.sh      Takes about three minutes.
# Needs slurm-wlm and munge (--no-install-recommends), iproute2, util-linux, jq, Open MPI and MPICH.
set -u
: "${CRITPATH:?name the binary in CRITPATH}"
if [ "${1:-}" != --inside ]; then
    NS=cps$$ T=$(mktemp -d)
    stop() {
        trap - EXIT
        for pid in $(ip netns pids $NS); do kill -KILL "$pid" 2>/dev/null; done # Only this script starts any there.
        ip netns del $NS
        rm -rf "$T"
    }
    ip netns add $NS || exit 2
    trap stop EXIT
    trap 'exit 130' INT TERM
    ip -n $NS link set lo up
    ip -n $NS addr add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, Slurm's getaddrinfo fails.
    # This also mounts a fresh /sys, so that slurmd sees no control groups.
    ip netns exec $NS bash "$0" --inside "$T"
    exit
fi

T=$2 daemons=() held=0 all=0
chmod 755 "$T" && mkdir "$T/bin" && cp "$CRITPATH" "$T/bin/critpath" && cd "$T" || exit 2
exec < /dev/null
export PATH=$T/bin:$PATH:/usr/sbin SLURM_CONF=$T/slurm.conf OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# The two nodes share /dev/shm and a host name, which crashes Open MPI's shared memory.
export OMPI_MCA_btl=tcp,self OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_mpi_yield_when_idle=1
export UCX_TLS=sm,self

cat > app.c <<'E'
/* app [STEPS [MS]]: a ring and an MPI_Allreduce per step. The last rank sleeps 60 ms a step, the others 20 ms, or all MS. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int main(int argc, char **argv) {
    int rank, size, steps = argc > 1 ? atoi(argv[1]) : 10, in;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int step = 0; step < steps; step++) {
        usleep(argc > 2 && atoi(argv[2]) ? atoi(argv[2]) * 1000 : rank == size - 1 ? 60000 : 20000);
        MPI_Allreduce(&rank, &in, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
        MPI_Sendrecv(&rank, 1, MPI_INT, (rank + 1) % size, 0, &in, 1, MPI_INT, (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    if (!rank) printf("done size=%d X=%s LEAK=%s\n", size, getenv("X") ?: "-", getenv("LEAK") ?: "-");
    MPI_Finalize();
}
E
for mpi in openmpi mpich; do mpicc.$mpi -g -O1 app.c -o app.$mpi || exit 2; done

mkdir munge state {spool,tmp}-n{1,2}
cat > slurm.conf <<E
ClusterName=lab
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$T/munge/socket
StateSaveLocation=$T/state
SlurmdSpoolDir=$T/spool-%n
TmpFS=$T/tmp-%n
SlurmctldPidFile=$T/slurmctld.pid
SlurmdPidFile=$T/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
MailProg=/bin/true
KillWait=10
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17001 CPUs=8
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17002 CPUs=8
PartitionName=all Nodes=n1,n2 Default=YES State=UP
E
echo CgroupPlugin=cgroup/v1 > cgroup.conf
start() { "$@" >> daemons.log 2>&1 & daemons+=($!); }
until_true() { for _ in $(seq $(($1 * 4))); do eval "$2" && return; sleep .25; done; return 1; }
mungekey -c -k munge/key
start munged -F --key-file "$T/munge/key" --socket "$T/munge/socket" --pid-file "$T/munge/pid" --seed-file "$T/munge/seed"
until_true 10 '[ -S munge/socket ]'
start slurmctld -D
for node in n1 n2; do start slurmd -D -N $node; done
until_true 30 '[ "$(sinfo -h -t idle -o %D 2>/dev/null)" = 2 ]' || { tail daemons.log; echo "Slurm did not start"; exit 2; }

# check NAME COMMAND...: counts it, and on a failure shows the end of what the last job printed.
check() {
    local name=$1; shift
    all=$((all + 1))
    if "$@"; then held=$((held + 1)); echo "ok    $name"
    else echo "FAIL  $name"; grep -v '^entry' out | tail -n 6 | cut -c1-240 | sed 's/^/        /'; fi
}
# has TRACE TEST: the analysis passes a jq test.
has() { critpath analyze --json "$1" 2>> out | jq -ne "input | .analysis // . | $2" > /dev/null 2>&1; }
NAMED='(.critical_path.by_site[0].site | test("app.c:"))'
WHOLE=".ranks == 4 and .calls == 84 and .messages == 40 and .complete and .unmatched == {sends: 0, receives: 0} and $NAMED"
run() { timeout -k 15 "${LIMIT:-60}" "$@" > out 2>&1; status=$?; }
says() { grep -q -- "$1" out; }
records() { local trace=$1; shift; run critpath record -o "$trace" -- "$@"; [ $status = 0 ] && has "$trace" "$WHOLE"; }
cat > job.sh <<'E'
#!/bin/sh
#SBATCH --nodes=2 --ntasks-per-node=2 --time=0:30:00
critpath record -o "$SLURM_SUBMIT_DIR/trace-$SLURM_JOB_ID" -- "$@"
E
submit() { sbatch --parsable "$@"; }
ended() { until_true 120 "[ -z \"\$(squeue -h -j $1)\" ]"; cp slurm-$1.out out; has trace-$1 "$2"; }
CUT=".ranks == 4 and .calls > 0 and (.complete | not) and $NAMED"

limited=$(submit --time=1 job.sh srun --mpi=pmix ./app.openmpi 1000 500) # Slurm's shortest limit; runs meanwhile.
for pair in openmpi:pmix mpich:pmi2; do
    mpi=${pair%:*} S="srun --mpi=${pair#*:}" A=$T/app.${pair%:*}
    check "$mpi: srun on two nodes" records $mpi-1 $S -N2 -n4 "$A"
    check "$mpi: --export=NONE" eval 'LEAK=1 records $mpi-2 $S -N1 -n4 --export=NONE "$A" && says LEAK=-'
    check "$mpi: --export=ALL,X=1" eval 'LEAK=1 records $mpi-3 $S -n4 --export=ALL,X=1 "$A" && says "X=1 LEAK=1"'
    check "$mpi: SLURM_EXPORT_ENV=NONE" eval 'LEAK=1 SLURM_EXPORT_ENV=NONE records $mpi-4 $S -N1 -n4 "$A" && says LEAK=-'
    printf '0-1 %s\n2-3 %s 10\n' "$A" "$A" > multi.conf
    check "$mpi: --multi-prog" records $mpi-5 $S -n4 --multi-prog multi.conf
    # With PMIx, the srun of Slurm 22.05 hangs after about one such step in six, recorded or not.
    check "$mpi: a heterogeneous step" records $mpi-6 $S -n2 "$A" : -n2 "$A"
    check "$mpi: sbatch with srun" ended "$(submit job.sh $S "$A")" "$WHOLE"
    check "$mpi: sbatch with mpirun" ended "$(submit job.sh mpirun.$mpi --bind-to none "$A")" "$WHOLE"
    job=$(submit job.sh $S "$A" 100 200)
    until_true 30 "[ -e trace-$job/rank-3.critpath ]" && sleep 2
    scancel "$job"
    check "$mpi: scancel leaves a trace with named sites" ended "$job" "$CUT"
    run critpath scale --ranks 1,2,4 --repeat 1 -o $mpi-scale -- $S -n {ranks} "$A"
    check "$mpi: scale" eval '[ $status = 0 ] && has $mpi-scale/ranks-4-run-1 "$WHOLE"'
    critpath analyze --json $mpi-1 > one.json 2> out
    timeout 60 $S -N2 -n3 critpath analyze --distributed --json $mpi-1 > many.json 2> out
    check "$mpi: srun analyze --distributed equals one process" eval '[ -s one.json ] && cmp -s one.json many.json'
done
check "the time limit leaves a trace with named sites" ended "$limited" "$CUT"

mkdir -m 777 anyone && mkdir home
run setpriv --reuid nobody --regid nogroup --clear-groups env HOME="$T/home" critpath record -o anyone/t -- srun --mpi=pmix -n4 ./app.openmpi
check "a user who can write neither home nor the binary's folder" has anyone/t "$WHOLE"
run critpath record -o echo -- srun -n1 /bin/echo --export=out.csv
check "the program's own --export is left alone" grep -qx -- --export=out.csv out
printf '#!/bin/sh\nexec srun --mpi=pmi2 -N1 -n4 %s\n' "$T/app.mpich" > run.sh && chmod +x run.sh
check "srun inside a script" records script ./run.sh
check "srun inside a script, SLURM_EXPORT_ENV=NONE" eval 'SLURM_EXPORT_ENV=NONE records script-none ./run.sh'
run critpath record -o alone -- srun --mpi=none -n4 ./app.mpich 2
check "ranks that each run alone (no --mpi=) are called so" says "runs alone"
run critpath record -o echo -- srun -n1 /bin/echo --export out.h5
check "so is one whose value stands apart" grep -qx -- "--export out.h5" out
echo 'int nothing;' > site.c && cc -shared -fPIC site.c -o site.so
LD_PRELOAD=$T/site.so run critpath record -o echo -- srun -n1 printenv LD_PRELOAD
check "the user's own LD_PRELOAD joins the recorder" grep -q 'libcritpath.so.*site.so' out
check "an empty LD_PRELOAD" eval 'LD_PRELOAD= records empty srun --mpi=pmix -n4 ./app.openmpi'
inside() { local trace=$1; shift; LIMIT=25 run "$@"; [ $status = 0 ] && has "$trace" "$WHOLE"; }
for pair in openmpi:pmix mpich:pmi2; do
    mpi=${pair%:*} S="srun --mpi=${pair#*:}"
    check "$mpi: srun critpath record -o DIR -- app" inside $mpi-in $S -N2 -n4 critpath record -o $mpi-in -- ./app.$mpi
    R="critpath record -o $mpi-parts -- ./app.$mpi"
    check "$mpi: the same in a heterogeneous step" inside $mpi-parts $S -n2 $R : -n2 $R
done
check "mpirun critpath record -- app" inside critpath-trace mpirun.openmpi --oversubscribe -np 4 critpath record -- ./app.openmpi

scancel --partition=all
until_true 20 '[ -z "$(squeue -h)" ]'
kill "${daemons[@]:1}" && wait "${daemons[@]:1}"
kill "${daemons[0]}" && wait "${daemons[0]}"
echo "$held of $all hold"
[ $held = $all ]
