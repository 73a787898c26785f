//! Every model of the command: its name, parameters and example. The options and the help come from here.

pub mod evaluate;
pub mod inputs;
pub mod parameters;
pub mod result;

use critpath_models::{queue, speedup, usl};

use self::inputs::{Inputs, Outcome};
use self::parameters::*;
use self::result::Evaluation;

pub struct Entry {
    /// The name in a batch. The command spells it with hyphens.
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub about: &'static str,
    pub example: &'static str,
    pub parameters: &'static [Parameter],
    /// The results that a sweep plots unless told otherwise.
    pub plotted: &'static [&'static str],
    pub evaluate: fn(Inputs) -> Outcome<Evaluation>,
}

impl Entry {
    pub fn named(name: &str) -> Option<&'static Self> {
        MODELS
            .iter()
            .find(|model| model.name == name.replace('-', "_") || model.aliases.contains(&name))
    }

    pub fn command(&self) -> String {
        self.name.replace('_', "-")
    }

    pub fn parameter(&self, key: &str) -> Option<&Parameter> {
        self.parameters
            .iter()
            .find(|parameter| parameter.key == key)
    }

    /// The name of a key on the command line, without the dashes.
    pub fn option<'a>(&self, key: &'a str) -> &'a str {
        self.parameter(key)
            .map_or(key, |parameter| parameter.options[0])
    }
}

pub static MODELS: &[Entry] = &[
    Entry {
        name: "amdahl",
        aliases: &[],
        about: "Speedup of a fixed job with a serial part",
        example: "--serial-fraction 0.05 --processors 1..64",
        parameters: &[SERIAL, PROCESSORS],
        plotted: &["speedup"],
        evaluate: |inputs| evaluate::speedup_law(inputs, speedup::amdahl),
    },
    Entry {
        name: "gustafson",
        aliases: &[],
        about: "Speedup when the job grows with the processors",
        example: "--serial-fraction 0.05 --processors 64",
        parameters: &[SERIAL, PROCESSORS],
        plotted: &["speedup"],
        evaluate: |inputs| evaluate::speedup_law(inputs, speedup::gustafson),
    },
    Entry {
        name: "karp_flatt",
        aliases: &[],
        about: "The serial fraction behind a measured speedup",
        example: "--speedup 4.71 --processors 8",
        parameters: &[SPEEDUP, PROCESSORS],
        plotted: &["serial_fraction"],
        evaluate: evaluate::karp_flatt,
    },
    Entry {
        name: "quality_speedup",
        aliases: &["quality"],
        about: "Speedup with an imperfect parallel part",
        example: "--quality 3.5 --serial-fraction 0.05 --processors 20",
        parameters: &[QUALITY, SERIAL, PROCESSORS],
        plotted: &["speedup"],
        evaluate: evaluate::quality_speedup,
    },
    Entry {
        name: "ezl_bounds",
        aliases: &["ezl"],
        about: "Bounds on speedup from the average parallelism",
        example: "--average-parallelism 8.82 --processors 1..16",
        parameters: &[PARALLELISM, PROCESSORS],
        plotted: &["lower", "upper"],
        evaluate: evaluate::ezl_bounds,
    },
    Entry {
        name: "max_order",
        aliases: &["max"],
        about: "The longest of k tasks that start together",
        example: "--dist lognormal:0,1 --tasks 1..1024:x2",
        parameters: &[LAW, LAW_MEAN, PARALLEL_TASKS, SERIAL],
        plotted: &["mean"],
        evaluate: evaluate::max_order,
    },
    Entry {
        name: "max_empirical",
        aliases: &[],
        about: "The longest of k tasks drawn from measured times",
        example: "--sample 1.2,0.4,3.1,0.9,7.5,2.2 --tasks 3",
        parameters: &[SAMPLE, PARALLEL_TASKS],
        plotted: &["mean"],
        evaluate: evaluate::max_empirical,
    },
    Entry {
        name: "fit",
        aliases: &["law-fit", "fit-law"],
        about: "Laws fitted to measured task times, the best first",
        example: "--sample 1.2,0.4,3.1,0.9,7.5,2.2 --tasks 64",
        parameters: &[SAMPLE, PARALLEL_TASKS],
        plotted: &[],
        evaluate: evaluate::fit,
    },
    Entry {
        name: "drain",
        aliases: &[],
        about: "Time for processors to empty a queue of tasks",
        example: "--tasks 20 --processors 4 --dist erlang:3",
        parameters: &[LAW, LAW_MEAN, TASKS, WORKERS, SERIAL, SEED, RUNS],
        plotted: &["mean"],
        evaluate: evaluate::drain,
    },
    Entry {
        name: "drain_heterogeneous",
        aliases: &[],
        about: "The same for exponential tasks of unequal rates",
        example: "--rates 4,2,1,3,0.5 --processors 2",
        parameters: &[TASK_RATES, WORKERS, SERIAL, SEED, RUNS],
        plotted: &["mean"],
        evaluate: evaluate::drain_heterogeneous,
    },
    Entry {
        name: "drain_network",
        aliases: &[],
        about: "The same for jobs that queue at shared stations",
        example: "--entry 1,0 --routing 0,0.8/1,0 --rates 10,4 --servers 2,1 --tasks 10 --processors 3",
        parameters: &[
            ENTRY,
            ROUTING,
            STATION_RATES,
            STATION_SERVERS,
            TASKS,
            WORKERS,
            SEED,
            RUNS,
        ],
        plotted: &["mean"],
        evaluate: evaluate::drain_network,
    },
    Entry {
        name: "state_count",
        aliases: &[],
        about: "The size of an exact drain problem",
        example: "--processors 20 --phases 5",
        parameters: &[WORKERS, PHASES],
        plotted: &["states"],
        evaluate: evaluate::state_count,
    },
    Entry {
        name: "phase_fit",
        aliases: &[],
        about: "A phase-type law with a given mean and variance",
        example: "--mean 2 --scv 0.3",
        parameters: &[LAW_MEAN, SCV, SLOW_CHANCE, THIRD_MOMENT],
        plotted: &[],
        evaluate: evaluate::phase_fit,
    },
    Entry {
        name: "now_machine",
        aliases: &[],
        about: "Time of a task on a workstation whose owner has priority",
        example: "--work 8 --arrival-rate 1 --service-rate 5 --cv 4",
        parameters: &[WORK, ARRIVAL, SERVICE, OWNER_CV],
        plotted: &["mean"],
        evaluate: evaluate::now_machine,
    },
    Entry {
        name: "now_max",
        aliases: &["workstations"],
        about: "Completion time on several shared workstations",
        example: "--total-work 64 --machines 1..8 --arrival-rate 1 --service-rate 5 --cv 4",
        parameters: &[
            WORKS,
            TOTAL_WORK,
            MACHINES,
            OWNER_ARRIVALS,
            OWNER_SERVICES,
            OWNER_CVS,
            SPEEDS,
            VARIANT,
            DEADLINES,
        ],
        plotted: &["mean", "std"],
        evaluate: evaluate::now_max,
    },
    Entry {
        name: "now_partition",
        aliases: &[],
        about: "A division of work that evens out their mean times",
        example: "--total-work 64 --arrival-rate 1,0.5,0.2 --service-rate 2,5,1",
        parameters: &[
            TOTAL_WORK,
            MACHINES,
            OWNER_ARRIVALS,
            OWNER_SERVICES,
            OWNER_CVS,
            SPEEDS,
        ],
        plotted: &["machine_mean"],
        evaluate: evaluate::now_partition,
    },
    Entry {
        name: "now_best_count",
        aliases: &[],
        about: "How many of them to use",
        example: "--total-work 16 --arrival-rate 0.5,0.2,2,0.1 --service-rate 5,1,6,0.25 --cv 1,4,0.5,4",
        parameters: &[
            TOTAL_WORK,
            MACHINES,
            OWNER_ARRIVALS,
            OWNER_SERVICES,
            OWNER_CVS,
            SPEEDS,
            VARIANT,
        ],
        plotted: &["best_count"],
        evaluate: evaluate::now_best_count,
    },
    Entry {
        name: "mm1",
        aliases: &[],
        about: "Queue with one server and exponential service",
        example: "--arrival-rate 0.1..0.9:0.1 --service-rate 1",
        parameters: &[ARRIVAL, SERVICE],
        plotted: &["w", "wq"],
        evaluate: |inputs| evaluate::one_server(inputs, queue::mm1),
    },
    Entry {
        name: "mmm",
        aliases: &["mmc"],
        about: "Queue with m servers and exponential service",
        example: "--arrival-rate 3 --service-rate 1 --servers 4..8",
        parameters: &[ARRIVAL, SERVICE, SERVERS],
        plotted: &["w", "wq"],
        evaluate: |inputs| evaluate::servers(inputs, queue::mmm),
    },
    Entry {
        name: "md1",
        aliases: &[],
        about: "Queue with one server and constant service",
        example: "--arrival-rate 1 --service-rate 2",
        parameters: &[ARRIVAL, SERVICE],
        plotted: &["w", "wq"],
        evaluate: |inputs| evaluate::one_server(inputs, queue::md1),
    },
    Entry {
        name: "mdm_exact",
        aliases: &["mdm", "mdc"],
        about: "Queue with m servers and constant service",
        example: "--arrival-rate 3 --service-rate 1 --servers 4..8",
        parameters: &[ARRIVAL, SERVICE, SERVERS],
        plotted: &["w", "wq"],
        evaluate: |inputs| evaluate::servers(inputs, queue::mdm_exact),
    },
    Entry {
        name: "mdm_cosmetatos",
        aliases: &[],
        about: "The same by Cosmetatos's approximation",
        example: "--arrival-rate 3 --service-rate 1.5 --servers 4",
        parameters: &[ARRIVAL, SERVICE, SERVERS],
        plotted: &["w", "wq"],
        evaluate: |inputs| evaluate::servers(inputs, queue::mdm_cosmetatos),
    },
    Entry {
        name: "little",
        aliases: &[],
        about: "Little's law: any two of rate, time and jobs give the third",
        example: "--arrival-rate 3 --time 0.725",
        parameters: &[ARRIVAL, STAY, POPULATION],
        plotted: &["l", "w", "arrival_rate"],
        evaluate: evaluate::little,
    },
    Entry {
        name: "spec",
        aliases: &[],
        about: "SPEC ratios and their score",
        example: "--reference-times 9770,9650 --times 445,554",
        parameters: &[REFERENCE_TIMES, TIMES],
        plotted: &[],
        evaluate: evaluate::spec,
    },
    Entry {
        name: "geometric_mean",
        aliases: &[],
        about: "The geometric mean of ratios",
        example: "--values 21.9,17.4,25.1",
        parameters: &[VALUES],
        plotted: &[],
        evaluate: evaluate::geometric_mean,
    },
    Entry {
        name: "usl",
        aliases: &[],
        about: "The universal scalability law",
        example: "--sigma 0.03 --kappa 0.0002 --processors 1..256:x2",
        parameters: &[SIGMA, KAPPA, GAMMA, THINK_TIME, PROCESSORS],
        plotted: &["throughput"],
        evaluate: evaluate::usl,
    },
    Entry {
        name: "usl_fit",
        aliases: &[],
        about: "That law fitted to measurements",
        example: "--processors 1,2,4,8,16 --times 100,52,28.5,17,12.5",
        parameters: &[MEASURED_AT, THROUGHPUT, TIMES],
        plotted: &[],
        evaluate: |inputs| evaluate::scaling_fit(inputs, usl::fit),
    },
    Entry {
        name: "amdahl_fit",
        aliases: &[],
        about: "Amdahl's law fitted to measurements",
        example: "--processors 1,2,4 --times 100,52,28.5",
        parameters: &[MEASURED_AT, THROUGHPUT, TIMES],
        plotted: &[],
        evaluate: |inputs| evaluate::scaling_fit(inputs, usl::fit_amdahl),
    },
    Entry {
        name: "repairman",
        aliases: &[],
        about: "Clients that share one server, as workers share a master",
        example: "--service-time 1 --think-time 9 --processors 1..20",
        parameters: &[SERVICE_TIME, THINK_TIME, STRETCH, PROCESSORS],
        plotted: &["throughput", "sync_throughput"],
        evaluate: evaluate::repairman,
    },
    Entry {
        name: "critical_path",
        aliases: &[],
        about: "The critical path of a weighted event graph",
        example: "--process 0,0,1,0 --edges 0,1,2/0,2,1/1,3,1/2,3,2",
        parameters: &[PROCESS, EDGES],
        plotted: &[],
        evaluate: evaluate::critical_path,
    },
];
