//! The parameters that models take: each one's JSON key, its options and how its text is read.

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// One number, or a list or range to sweep over.
    Sweep,
    List,
    /// Rows apart by `;` or `/`.
    Matrix,
    Law,
    Word,
}

#[derive(Clone, Copy)]
pub struct Parameter {
    pub key: &'static str,
    /// The option's name, then the other names that it answers to. The key is always one of them.
    pub options: &'static [&'static str],
    pub form: Form,
    pub help: &'static str,
}

macro_rules! parameters {
    ($($name:ident = $key:literal, $form:ident, $options:expr, $help:literal;)*) => {
        $(pub const $name: Parameter = Parameter { key: $key, options: &$options, form: Form::$form, help: $help };)*
    };
}

parameters! {
    SERIAL = "serial_fraction", Sweep, ["serial-fraction", "serial", "sigma"], "Share of the work that is serial, 0 to 1";
    PROCESSORS = "p", Sweep, ["processors", "ranks", "procs", "clients"], "Number of processors";
    SPEEDUP = "speedup", Sweep, ["speedup"], "Measured speedup";
    QUALITY = "quality", Sweep, ["quality"], "Time of the parallel part over its ideal time; 1 is perfect";
    PARALLELISM = "average_parallelism", Sweep, ["average-parallelism", "parallelism"], "Work over the critical path";
    LAW = "dist", Law, ["dist", "distribution", "law"], "Law of a task's time (see below)";
    LAW_MEAN = "mean", Sweep, ["mean"], "Mean time of a task, for a law that takes one [default: 1]";
    TASKS = "k", Sweep, ["tasks", "jobs"], "Number of tasks";
    PARALLEL_TASKS = "k", Sweep, ["tasks", "processors", "ranks"], "Number of tasks, each on its own processor";
    WORKERS = "c", Sweep, ["processors", "ranks", "procs", "workers", "limit"], "Most tasks that run at once";
    SAMPLE = "sample", List, ["sample", "times"], "Measured task times";
    SEED = "seed", Word, ["seed"], "Seed, if the answer has to be simulated [default: 1]";
    RUNS = "runs", Word, ["runs"], "Simulated runs [default: as many as take under a second, at least 20]";
    TASK_RATES = "rates", List, ["rates"], "1 / mean time of each task, in starting order";
    STATION_RATES = "rates", List, ["rates"], "Service rate of one server at each station";
    ENTRY = "entry", List, ["entry"], "Chance that a job starts at each station";
    ROUTING = "routing", Matrix, ["routing"], "A row for each station: the chance of moving on to each station";
    STATION_SERVERS = "servers", List, ["servers"], "Servers at each station, or inf [default: inf]";
    PHASES = "phases", Sweep, ["phases", "stages"], "Phases of a task";
    SCV = "scv", Sweep, ["scv"], "Variance over the squared mean";
    SLOW_CHANCE = "p1", Sweep, ["p1"], "Chance of the slow branch, for an scv above 1";
    THIRD_MOMENT = "third_moment", Sweep, ["third-moment"], "Raw third moment, for an scv above 1";
    WORK = "work", Sweep, ["work"], "Time that the task needs on an idle machine";
    WORKS = "work", List, ["work"], "Work of each machine, or one value for each";
    TOTAL_WORK = "total_work", Sweep, ["total-work"], "Work to divide so that the mean times are equal";
    MACHINES = "machines", Sweep, ["machines", "processors"], "Number of machines [default: as many as are listed]";
    OWNER_CV = "cv", Sweep, ["cv"], "Standard deviation over mean of the owner's jobs [default: 1]";
    OWNER_ARRIVALS = "arrival_rate", List, ["arrival-rate", "lambda"], "Owner's jobs per unit of time, on each machine or all";
    OWNER_SERVICES = "service_rate", List, ["service-rate", "mu"], "1 / mean time of an owner's job, on each machine or all";
    OWNER_CVS = "cv", List, ["cv"], "Standard deviation over mean of the owner's jobs, on each or all [default: 1]";
    SPEEDS = "speeds", List, ["speeds", "speed"], "Relative speed of each machine [default: 1]";
    VARIANT = "variant", Word, ["variant"], "corrected, or printed for the paper's variance [default: corrected]";
    DEADLINES = "t", List, ["at", "deadline"], "Times at which to give the chance of having finished";
    ARRIVAL = "arrival_rate", Sweep, ["arrival-rate", "arrival", "lambda"], "Jobs that arrive per unit of time";
    SERVICE = "service_rate", Sweep, ["service-rate", "service", "mu"], "1 / mean service time of one job";
    SERVERS = "m", Sweep, ["servers", "processors", "workers"], "Number of servers";
    STAY = "w", Sweep, ["time", "response-time"], "Mean time of a job in the system";
    POPULATION = "l", Sweep, ["jobs", "in-system"], "Mean number of jobs in the system";
    REFERENCE_TIMES = "reference_times", List, ["reference-times", "reference"], "Times on the reference machine";
    TIMES = "times", List, ["times", "time"], "Measured times";
    VALUES = "values", List, ["values"], "Numbers greater than 0";
    SIGMA = "sigma", Sweep, ["sigma", "contention"], "Contention, 0 to 1";
    KAPPA = "kappa", Sweep, ["kappa", "coherency"], "Coherency cost, 0 or more [default: 0]";
    GAMMA = "gamma", Sweep, ["gamma"], "Throughput of one processor [default: 1]";
    THINK_TIME = "think_time", Sweep, ["think-time", "think"], "Mean time of a client between its requests";
    SERVICE_TIME = "service_time", Sweep, ["service-time", "service"], "Mean time to serve one request";
    STRETCH = "stretch", Sweep, ["stretch"], "Growth of the service time with each waiting client [default: 0]";
    MEASURED_AT = "p", List, ["processors", "ranks", "procs"], "Processor count of each measurement";
    THROUGHPUT = "throughput", List, ["throughput", "speedup"], "Measured throughputs, in place of times";
    PROCESS = "process", List, ["process"], "The process of each event";
    EDGES = "edges", Matrix, ["edges"], "A row for each activity: from event, to event, duration";
}
