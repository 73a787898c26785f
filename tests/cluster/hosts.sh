#!/bin/bash
# Records across three hosts that are network namespaces of this script's own, with both MPIs, over TCP.
# Usage, as root: CRITPATH=/path/to/critpath hosts.sh      Needs iproute2, util-linux, jq, Open MPI and MPICH.
# No link leaves the namespaces. Each host has its own name, /tmp, /dev/shm, /mnt and clocks.
set -u
: "${CRITPATH:?name the binary in CRITPATH}"
T=$(mktemp -d) NS=cph$$ held=0 all=0
stop() {
    trap - EXIT
    for ns in $NS-h1 $NS-h2 $NS-h3 $NS-switch; do # Only this script starts processes in them.
        for pid in $(ip netns pids $ns 2>/dev/null); do kill -KILL "$pid" 2>/dev/null; done
        ip netns del $ns 2>/dev/null
    done
    cd / && rm -rf "$T"
}
trap stop EXIT
trap 'exit 130' INT TERM
mkdir "$T/bin" && cp "$CRITPATH" "$T/bin/critpath" && cd "$T" || exit 2
export PATH=$T/bin:$PATH

cat > app.c <<'E'
/* app STEPS [die]: the last rank sleeps 90 ms a step, the others 30 ms. Prints when it entered each MPI_Allreduce,
   by the kernel's calendar clock, which all the hosts share and skew.so cannot touch. */
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int main(int argc, char **argv) {
    int rank, size, steps = atoi(argv[1]), in;
    long entry[steps];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int step = 0; step < steps; step++) {
        struct timespec now;
        usleep(rank == size - 1 ? 90000 : 30000);
        syscall(SYS_clock_gettime, CLOCK_REALTIME, &now);
        entry[step] = now.tv_sec * 1000000000L + now.tv_nsec;
        MPI_Allreduce(&rank, &in, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
        MPI_Sendrecv(&rank, 1, MPI_INT, (rank + 1) % size, 0, &in, 1, MPI_INT, (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    for (int step = 0; step < steps; step++) dprintf(1, "entry %d %.6f\n", step, entry[step] % 100000000000000 / 1e9);
    if (argc > 2) usleep(300000), raise(SIGKILL);
    alarm(3); /* MPICH 4.0 over TCP hangs in MPI_Finalize in about half of all runs, recorded or not. */
    MPI_Finalize();
}
E
cat > skew.c <<'E'
/* A time namespace shifts only the monotonic clock, which the recorder cancels. This makes the calendar wrong too,
   and both clocks drift, by the seconds and the millionths in the host's own /tmp/skew. */
#include <stdio.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
static long seconds, ppm, origin;
static long raw(clockid_t id) { struct timespec t; syscall(SYS_clock_gettime, id, &t); return t.tv_sec * 1000000000L + t.tv_nsec; }
__attribute__((constructor)) static void start(void) {
    FILE *file = fopen("/tmp/skew", "r");
    if (file) fscanf(file, "%ld %ld %ld", &seconds, &ppm, &origin), fclose(file);
}
int clock_gettime(clockid_t id, struct timespec *t) {
    if (id != CLOCK_REALTIME && id != CLOCK_MONOTONIC) return syscall(SYS_clock_gettime, id, t);
    long now = raw(id), calendar = id == CLOCK_REALTIME ? now : raw(CLOCK_REALTIME);
    now += (calendar - origin * 1000000000L) / 1000 * ppm / 1000 + (id == CLOCK_REALTIME) * seconds * 1000000000L;
    t->tv_sec = now / 1000000000L, t->tv_nsec = now % 1000000000L;
    return 0;
}
E
for mpi in openmpi mpich; do mpicc.$mpi -g -O1 app.c -o app.$mpi || exit 2; done
cc -O1 -w -shared -fPIC skew.c -o skew.so || exit 2

# In place of ssh: agent [OPTIONS] HOST COMMAND. Like ssh, it passes on none of the environment.
cat > bin/agent <<E
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
pid=\$(cat "$T/\$1.pid") || exit 255
shift
exec nsenter -t \$pid -n -u -i -m --time=/proc/\$pid/ns/time_for_children env -i PATH="$PATH" HOME=/mnt \\
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 UCX_TLS=tcp,self UCX_NET_DEVICES=eth0 sh -c "\$*"
E
chmod +x bin/agent
printf '127.0.0.1 localhost\n10.77.0.1 h1\n10.77.0.2 h2\n10.77.0.3 h3\n' > hosts
ip netns add $NS-switch && ip -n $NS-switch link add br0 up type bridge || exit 2
shifts=(- 0 5000 900000) skews=(- "0 0" "7 3000" "-40 -3000")
for i in 1 2 3; do
    ip netns add $NS-h$i
    ip -n $NS-switch link add p$i type veth peer name eth0 netns $NS-h$i
    ip -n $NS-switch link set p$i master br0 up
    ip -n $NS-h$i addr add 10.77.0.$i/24 dev eth0
    ip -n $NS-h$i link set eth0 up
    ip -n $NS-h$i link set lo up
    # The working folder outlives the new /tmp, and is bound back in: that is the shared file system.
    ip netns exec $NS-h$i unshare --uts --ipc --mount --time --monotonic ${shifts[i]} sh -ec "
        hostname h$i; mount --bind hosts /etc/hosts
        for own in /tmp /dev/shm /mnt; do mount -t tmpfs none \$own; done
        mkdir -p '$T'; mount --no-canonicalize --bind . '$T'
        echo ${skews[i]} $(date +%s) > /tmp/skew; echo \$\$ > h$i.pid; exec sleep 1800" &
    disown
done
for _ in $(seq 50); do [ -s h1.pid -a -s h2.pid -a -s h3.pid ] && break; sleep .1; done

on() { local host=$1; shift; timeout -k 5 "${LIMIT:-45}" agent "$host" "cd $T && exec $*" < /dev/null; }
declare -A launch=(
    [openmpi]="mpirun.openmpi --mca plm_rsh_agent agent --mca btl tcp,self --mca mpi_yield_when_idle 1 --bind-to none -H h1:2,h2:1,h3:1"
    [mpich]="mpirun.mpich -launcher rsh -launcher-exec $T/bin/agent -iface eth0 -hosts h1:2,h2:1,h3:1")
truth() { awk '$1 == "entry" { n[$2]++; sum += $3; if ($3 > last[$2]) last[$2] = $3 }
    END { for (s in n) wait += n[s] * last[s]; printf "%.6f", wait - sum }' "$1"; }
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
record() { local trace=$1; shift; on h1 critpath record -o "$trace" -- "$@" > out 2>&1; }
# The waiting of 30 calls is the truth to within 2%, plus the 30 shifts that the clocks' warning owns up to.
is_true() {
    local shift='[.warnings[] | capture("by up to (?<n>[0-9.]+) ms").n | tonumber / 1000] | add // 0'
    has "$1" "$2 and ((.waits_s.wait_at_nxn - $(truth out) | fabs) < 0.02 * $(truth out) + 30 * ($shift)) and .elapsed_s < 4"
}
says() { grep -q -- "$1" out; }
SKEW="env LD_PRELOAD=$T/skew.so"

for mpi in openmpi mpich; do
    L="${launch[$mpi]} -np 4" A="./app.$mpi 10"
    record $mpi-shift $L env CRITPATH_CLOCK=monotonic $A
    check "$mpi: shifted monotonic clocks: counts, sites, waits" is_true $mpi-shift "$WHOLE"
    record $mpi-skew $L $SKEW $A
    check "$mpi: calendars 47 s apart, drifting 0.3%: counts, sites, waits" is_true $mpi-skew "$WHOLE"
    check "$mpi: the slow rank is the main cause" has $mpi-skew '.causes[0].rank == 3'
    record $mpi-dead $L $SKEW $A die
    check "$mpi: killed before the second comparison of clocks" is_true $mpi-dead ".messages == 40 and (.complete | not) and $NAMED"
    printf '#!/bin/sh\n%s\n' "$L $A" > run.sh && chmod +x run.sh
    record $mpi-script ./run.sh
    check "$mpi: the launcher inside a script" is_true $mpi-script "$WHOLE"
    record /mnt/$mpi $L $A
    check "$mpi: a folder that is not shared: the job runs, with a warning" eval 'says "only 2 of 4 ranks" && says "entry 9"'

    on h1 $L critpath record -o $mpi-inside -- $SKEW $A > out 2>&1
    check "$mpi: inside the launcher" is_true $mpi-inside "$WHOLE"
    on h1 $L critpath record -o /mnt/$mpi-apart -- $SKEW $A > out 2>&1
    mkdir $mpi-apart && for host in h1 h2 h3; do on $host cp -r /mnt/$mpi-apart/. $mpi-apart; done
    check "$mpi: inside the launcher, no shared folder, copied together" is_true $mpi-apart "$WHOLE"

    critpath analyze --json $mpi-skew > one.json 2> out
    LIMIT=15 on h1 $L critpath analyze --distributed --json $mpi-skew > many.json 2> out
    # Where MPICH hangs in MPI_Finalize, its launcher's banner follows the results.
    check "$mpi: --distributed equals one process" eval '[ -s one.json ] && cmp -s -n $(wc -c < one.json) one.json many.json'
    on h1 cp -r $mpi-skew /mnt/$mpi-h1
    LIMIT=15 on h1 $L critpath analyze --distributed /mnt/$mpi-h1 > out 2>&1
    check "$mpi: --distributed, trace on one host only: one error" [ "$(grep -c '^critpath: error' out)" = 1 ]
done

L="${launch[openmpi]} -np 4" A="./app.openmpi 10"
record np=4 $L $A
check "a shared folder named np=4, home not shared: whole, or not blamed" eval 'has np=4 "$WHOLE" || ! says "must see np=4"'
# The '=' sends the libraries to the home, which is shared here: the only way found to record on node-local scratch.
mkdir home gathered
for host in h1 h2 h3; do on $host mkdir /mnt/a=b; done
on h1 env HOME="$T/home" critpath record -o /mnt/a=b -- $L $SKEW $A > out 2>&1
for host in h1 h2 h3; do on $host cp -r /mnt/a=b/. gathered; done
check "node-local scratch, gathered afterwards: waits are true" is_true gathered '.messages == 40 and .complete'
for own in h1:01 h2:2 h3:3; do
    on ${own%:*} mkdir /mnt/own && on ${own%:*} cp openmpi-skew/sites.critpath "openmpi-skew/rank-[${own#*:}].critpath" /mnt/own
done
on h1 $L critpath analyze --distributed /mnt/own > out 2>&1
check "--distributed, each host with its own ranks' files: right, or an error" eval 'says "84 MPI calls" || says "^critpath: error"'

stop
echo "$held of $all hold"
[ $held = $all ]
