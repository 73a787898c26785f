//! Closed forms, identities between models, and seeded simulations.

use critpath_models::drain::{self, Method, Network, Simulation};
use critpath_models::law::{self, PhaseChoice};
use critpath_models::usl::{self, Usl};
use critpath_models::workstation::{self, Completion, Machine, Variant};
use critpath_models::{Law, Result, event_graph, queue, repairman, speedup};

#[track_caller]
fn close(got: f64, want: f64, tolerance: f64) {
    assert!(
        (got - want).abs() <= tolerance * want.abs(),
        "{got} is not {want}"
    );
}

fn drained(law: &Law, tasks: u64, processors: u64) -> Result<drain::Drain> {
    drain::of_law(law, tasks, processors, Simulation::default())
}

/// A law that is matrix-exponential but not phase-type.
fn oscillating() -> Result<Law> {
    Law::matrix_exponential(
        &[1.25, -0.375, 0.125],
        &[
            vec![1.0, 0.0, 0.0],
            vec![0.0, 1.0, 2.0],
            vec![0.0, -2.0, 1.0],
        ],
    )
}

fn light_tailed_laws() -> Result<Vec<Law>> {
    Ok(vec![
        Law::exponential(2.0)?,
        Law::uniform(1.0, 3.0)?,
        Law::power_tail(1.0, 6.0)?,
        Law::lognormal(-1.0, 0.7)?,
        Law::weibull(0.7, 2.0)?,
        Law::gamma(0.3, 5.0)?,
        Law::phase_type(2.0, 0.3, PhaseChoice::BalancedMeans)?,
        Law::phase_type(1.0, 3.0, PhaseChoice::ThirdMoment(40.0))?,
        Law::empirical(&[0.5, 1.0, 1.0, 4.0])?,
        oscillating()?,
    ])
}

#[test]
fn draws_have_the_mean_the_quantiles_and_the_maximum_of_their_law() -> Result<()> {
    for law in light_tailed_laws()? {
        let times: Vec<f64> = law.draws(7).take(160_000).collect();
        close(times.iter().sum::<f64>() / 160_000.0, law.mean(), 0.02);
        let longest = times
            .chunks(8)
            .map(|tasks| tasks.iter().copied().fold(0.0, f64::max));
        close(longest.sum::<f64>() / 20_000.0, law.max_of(8)?.mean, 0.02);
        let quartile = law.quantile(0.75)?;
        close(
            times.iter().filter(|&&time| time <= quartile).count() as f64,
            120_000.0,
            0.01,
        );
    }
    Ok(())
}

#[test]
fn quadrature_equals_the_closed_form_for_any_number_of_tasks() -> Result<()> {
    for tasks in [2, 65, 1_000_000, 1_000_000_000_000] {
        let (numeric, closed) = (
            Law::hyperexponential(&[1.0], &[3.0])?,
            Law::exponential(3.0)?.max_of(tasks)?,
        );
        for other in [
            numeric.max_of(tasks)?,
            Law::power_tail(3.0, 1e13)?.max_of(tasks)?,
        ] {
            close(other.mean, closed.mean, 1e-10);
            close(other.variance, closed.variance, 1e-9);
        }
    }
    Ok(())
}

#[test]
fn the_longer_of_two_is_right_for_tiny_and_huge_shapes() -> Result<()> {
    // The shorter of two Weibull times is Weibull, and the two add up to both tasks.
    for shape in [0.05, 0.5, 20.0, 1e5] {
        let (law, shorter) = (Law::weibull(shape, 1.0)?, 0.5_f64.powf(1.0 / shape));
        close(law.max_of(2)?.mean, law.mean() * (2.0 - shorter), 1e-10);
    }
    let narrow = Law::gamma(1e12, 1.0)?.max_of(2)?;
    close(
        narrow.variance,
        1e12 * (1.0 - std::f64::consts::FRAC_1_PI),
        1e-5,
    );
    close(Law::gamma(1e-9, 1.0)?.max_of(2)?.mean, 2e-9, 1e-8);
    close(
        Law::power_tail(1.0, 1.0 + 1e-12)?.max_of(1000)?.mean,
        1000.0,
        1e-9,
    );
    Ok(())
}

#[test]
fn the_recursion_equals_the_exponential_form_also_past_its_steady_state() -> Result<()> {
    let circling = Law::matrix_exponential(&[0.3, 0.7], &[vec![3.0, -1.0], vec![-5.0, 7.0]])?;
    for (tasks, processors) in [(3, 8), (40, 6), (1_000_000_000, 50)] {
        let closed = drained(&Law::exponential(0.5)?, tasks, processors)?;
        let solved = drained(&circling, tasks, processors)?;
        assert_eq!(solved.method, Method::Exact);
        close(solved.mean, closed.mean, 1e-11);
        close(solved.variance, closed.variance, 1e-10);
    }
    Ok(())
}

#[test]
fn a_drain_without_a_queue_is_the_longest_task_and_its_gaps_add_up() -> Result<()> {
    for law in [
        Law::erlang(4, 2.0)?,
        Law::hyperexponential(&[0.1, 0.9], &[30.0, 1e-4])?,
        oscillating()?,
    ] {
        let (drain, longest) = (drained(&law, 9, 12)?, law.max_of(9)?);
        close(drain.mean, longest.mean, 1e-9);
        close(drain.variance, longest.variance, 1e-9);
        close(drain.interdeparture().unwrap().sum(), drain.mean, 1e-12);
    }
    Ok(())
}

#[test]
fn simulation_brackets_the_exact_drain() -> Result<()> {
    for (tasks, runs) in [(50, 20_000), (10_000_000, 100)] {
        let exact = drained(&Law::erlang(3, 3.0)?, tasks, 8)?;
        let simulated = drain::of_law(
            &Law::gamma(3.0 + 1e-12, 1.0)?,
            tasks,
            8,
            Simulation::default().with_runs(runs),
        )?;
        let Method::Simulated { half_width, .. } = simulated.method else {
            panic!("not simulated")
        };
        assert!((simulated.mean - exact.mean).abs() < 2.0 * half_width);
        close(simulated.variance, exact.variance, 0.05);
    }
    assert_eq!(drain::replay(&[3.0, 1.0, 1.0, 2.0], 2)?, 4.0);
    Ok(())
}

#[test]
fn equal_rates_and_equal_stations_drain_as_exponential_tasks() -> Result<()> {
    let (settings, law) = (Simulation::default(), Law::exponential(0.5)?);
    let closed = drained(&law, 30, 4)?;
    let one_station =
        Network::new(&[1.0], &[vec![0.5]], &[4.0], &[Some(4)])?.drain(30, 10, settings)?;
    for other in [drain::of_rates(&[2.0; 30], 4, settings)?, one_station] {
        close(other.mean, closed.mean, 1e-12);
        close(other.variance, closed.variance, 1e-11);
    }
    close(
        drain::of_rates(&[2.0; 30], 30, settings)?.mean,
        law.max_of(30)?.mean,
        1e-10,
    );
    let wide = Network::new(
        &[0.05; 20],
        &vec![vec![0.025; 20]; 20],
        &[4.0; 20],
        &[None; 20],
    )?;
    let simulated = wide.drain(60, 30, settings.with_runs(2000))?;
    assert_ne!(simulated.method, Method::Exact);
    close(simulated.mean, drained(&law, 60, 30)?.mean, 0.03);
    Ok(())
}

#[test]
fn a_fit_finds_the_family_and_warns_only_of_heavy_tails() -> Result<()> {
    let light = [
        Law::gamma(4.0, 1e-3)?,
        Law::lognormal(0.0, 0.8)?,
        Law::weibull(2.5, 9.0)?,
        Law::uniform(1.0, 2.0)?,
    ];
    for law in light {
        let fits = law::fit(&law.draws(3).take(4000).collect::<Vec<_>>())?;
        let best = &fits.ranked[0].law;
        assert!(
            best.name() == law.name() || (law.name(), best.name()) == ("gamma", "phase_type"),
            "{best}"
        );
        close(best.max_of(32)?.mean, law.max_of(32)?.mean, 0.05);
        assert_eq!(fits.warnings, [""; 0]);
    }
    let heavy = law::fit(
        &Law::power_tail(1.0, 1.3)?
            .draws(3)
            .take(4000)
            .collect::<Vec<_>>(),
    )?;
    assert!(heavy.heavy_tail && heavy.ranked[0].law.name() == "power_tail");
    assert_eq!(law::fit(&[2.0; 30])?.ranked[0].law.name(), "deterministic");
    Ok(())
}

#[test]
fn one_workstation_keeps_its_exact_moments_and_a_partition_evens_the_means() -> Result<()> {
    let machines = [
        Machine::new(0.5, 2.0, 1.0)?,
        Machine::new(1.0, 1.25, 16.0)?.with_speed(3.0)?,
    ];
    for (machine, work) in machines
        .into_iter()
        .flat_map(|machine| [1e-3, 1.0, 1e7].map(|work| (machine, work)))
    {
        let (exact, whole) = (
            machine.guest_time(work)?,
            Completion::new(&[work], &[machine], Variant::Corrected)?,
        );
        close(whole.moments().mean, exact.mean, 1e-9);
        close(whole.moments().variance, exact.variance, 1e-8);
    }
    let shares = workstation::partition(10.0, &machines)?;
    close(shares.work.iter().sum(), 10.0, 1e-14);
    close(
        machines[1].guest_time(shares.work[1])?.mean,
        shares.machine_mean,
        1e-14,
    );
    let seldom_but_long = Machine::new(0.05, 0.08, 4.0)?;
    let best = workstation::best_count(1.0, &[seldom_but_long, machines[0]], Variant::Corrected)?;
    assert_eq!((best.count, best.order), (1, vec![1, 0]));
    Ok(())
}

#[test]
fn queues_with_one_server_agree_and_both_exact_methods_meet() -> Result<()> {
    for rho in [1e-6, 0.5, 0.9, 0.999_999] {
        close(
            queue::mmm(rho, 1.0, 1)?.waiting,
            queue::mm1(rho, 1.0)?.waiting,
            1e-12,
        );
        close(
            queue::mdm_exact(rho, 1.0, 1)?.waiting,
            queue::md1(rho, 1.0)?.waiting,
            1e-12,
        );
    }
    for servers in [2, 7, 2000] {
        let m = servers as f64;
        let switch = (0..60).fold(0.5, |rho: f64, _| {
            rho - (rho - 1.0 - rho.ln() - 0.05 / m) / (1.0 - 1.0 / rho)
        });
        let waiting = |shift: f64| {
            queue::mdm_exact(m * (switch + shift), 1.0, servers).map(|queue| queue.waiting)
        };
        close(waiting(-1e-12)?, waiting(1e-12)?, 1e-8);
    }
    Ok(())
}

#[test]
fn the_repairman_equals_its_plain_chain_and_its_bound_is_the_usl() -> Result<()> {
    for (think, stretch, clients) in [
        (9.0, 0.0, 5),
        (9.0, 0.0, 500),
        (100.0, 0.2, 40),
        (1e9, 0.1, 3),
        (8e4, 1e-3, 20_000),
    ] {
        let service = |n: u64| 1.0 + stretch * (n as f64 - 1.0);
        let mut logs = vec![0.0];
        (1..=clients).for_each(|n| {
            logs.push(logs[logs.len() - 1] + ((clients - n + 1) as f64 * service(n) / think).ln())
        });
        let top = logs.iter().copied().fold(0.0, f64::max);
        let weight = |n: u64| (logs[n as usize] - top).exp();
        let plain = (1..=clients).map(|n| weight(n) / service(n)).sum::<f64>()
            / (0..=clients).map(weight).sum::<f64>();
        let solved = repairman::solve(1.0, think, stretch, clients)?;
        close(solved.throughput, plain, 1e-9);
        let bound = Usl::new(solved.sigma, solved.kappa, 1.0 / (1.0 + think))?;
        close(
            solved.sync_throughput,
            bound.throughput(clients as f64)?,
            1e-12,
        );
    }
    Ok(())
}

#[test]
fn fits_recover_exact_laws_on_every_bound_from_few_points() -> Result<()> {
    let processors = [2.0, 8.0, 32.0];
    for (sigma, kappa) in [
        (0.0, 0.0),
        (0.1, 0.0),
        (0.0, 0.002),
        (0.05, 0.001),
        (1.0, 0.0),
        (1.0, 0.1),
    ] {
        let law = Usl::new(sigma, kappa, 1e-6)?;
        let fit = usl::fit(&processors, &processors.map(|p| law.throughput(p).unwrap()))?;
        close(fit.law.sigma(), sigma, 1e-7);
        close(fit.law.kappa(), kappa, 1e-7);
        assert!(fit.uncertainty.is_none() && fit.class() == law.class());
    }
    close(
        usl::fit_amdahl(&[1.0, 4.0], &[1.0, speedup::amdahl(0.2, 4.0)?])?
            .law
            .sigma(),
        0.2,
        1e-9,
    );
    close(
        speedup::karp_flatt(speedup::amdahl(0.2, 9.0)?, 9.0)?,
        0.2,
        1e-14,
    );
    Ok(())
}

#[test]
fn a_fork_and_join_has_the_path_the_shape_and_the_bounds_of_its_longer_branch() -> Result<()> {
    let found = event_graph::critical_path(
        &[0, 0, 1, 0],
        &[(3, 1, 1.0), (3, 2, 3.0), (1, 0, 1.0), (2, 0, 1.0)],
    )?;
    assert_eq!(
        (found.length, found.path, found.lamport_clocks),
        (4.0, vec![3, 2, 0], vec![3, 2, 2, 1])
    );
    assert_eq!(
        (found.shape, found.average_parallelism),
        (vec![0.0, 0.5, 0.5], Some(1.5))
    );
    assert_eq!(speedup::ezl_bounds(1.5, 2.0)?, (1.2, 1.5));
    Ok(())
}

#[test]
fn a_long_queue_of_nearly_equal_tasks_needs_its_last_round() {
    let law = Law::uniform(0.9999, 1.0001).unwrap();
    let found = drain::of_law(&law, 50_001, 100, Simulation::default())
        .unwrap()
        .mean;
    assert!((found - 501.0).abs() < 0.05, "{found}");
}

#[test]
fn a_utilisation_of_one_is_refused_however_it_rounds() {
    assert!(queue::mmm(0.3, 0.1, 3).is_err());
}
