//! Service times that are not exponential, at several servers or with a bound on the line.
//!
//! A service time is a mixture of exponential phases, so the queue is a Markov chain, which
//! [`levels`] solves exactly. Two things can make that chain too large.
//!
//! - A low scv takes many phases. The chain is then solved for three Erlang distributions with as
//!   many phases as the servers allow, and the logarithm of each mean is continued in the scv by a
//!   rational function. Where M/D/c gives the means at scv 0, it takes the place of one of them.
//! - There are hundreds of servers, or the line is very long. A [`miniature`] is then solved.

mod levels;
mod matrix;
mod miniature;
mod phases;

use self::phases::Service;
use super::answer::Means;
use super::{Workload, finite, unbounded};

/// The most states in a level, with more than two phases.
const MOST_STATES: f64 = 64.0;
/// Beyond this, more phases change next to nothing.
const MOST_PHASES: u32 = 24;
/// With fewer servers than this, a miniature is far from the limit that it shares with its queue.
const FEW_SERVERS: u32 = 30;

/// How the means were found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Exact,
    Approximate,
    /// From a miniature that may be too small for so variable a service.
    Rough,
}

/// `workload` has arrivals, and room for them to wait.
pub(super) fn solve(workload: &Workload) -> (Means, Method) {
    let scv = workload.service.scv();
    let fits = |&phases: &u32| states(workload.servers, phases) <= MOST_STATES;
    let most = (3..=MOST_PHASES).take_while(fits).last().unwrap_or(2);
    if scv * f64::from(most) >= 1.0 {
        let phases = ((1.0 / scv).ceil() as u32).max(2);
        let miniature = miniature::of(workload, |servers| states(servers, phases), 1.0);
        let method = match miniature {
            None => Method::Exact,
            Some(miniature)
                if scv > 10.0 && miniature.servers < FEW_SERVERS.min(workload.servers) =>
            {
                Method::Rough
            }
            Some(_) => Method::Approximate,
        };
        return (by_chain(workload, miniature, &Service::fit(scv)), method);
    }

    let miniature = miniature::of(workload, |servers| states(servers, most), 2.0);
    let point = |service: Service| (service.scv, by_chain(workload, miniature, &service));
    let between = || match most {
        2 => Service::erlang_of_one_and_a_half(),
        _ => Service::erlang(most * 3 / 4),
    };
    let third = match workload.unbounded_rate() {
        Some(rate) => (
            0.0,
            unbounded::constant_means(rate * workload.service.seconds(), workload.servers),
        ),
        None => point(between()),
    };
    let points = [
        point(Service::erlang(most)),
        third,
        point(Service::erlang(most / 2)),
    ];
    let at_scv =
        |mean: fn(&Means) -> f64| continued(points.map(|(scv, means)| (scv, mean(&means))), scv);
    let means = Means {
        p_wait: at_scv(|means| means.p_wait),
        wait: at_scv(|means| means.wait),
        refusals: at_scv(|means| means.refusals),
    };
    (means, Method::Approximate)
}

/// About how many states a level has.
fn states(servers: u32, phases: u32) -> f64 {
    let servers = f64::from(servers);
    let all = (1..phases)
        .map(|phase| 1.0 + servers / f64::from(phase))
        .product::<f64>()
        .round();
    if phases == 2 {
        all.min(6.5 * servers.sqrt())
    } else {
        all
    }
}

fn by_chain(workload: &Workload, miniature: Option<Workload>, service: &Service) -> Means {
    let Some(miniature) = miniature else {
        return levels::solve(workload, service);
    };
    let exponential = |workload: &Workload| match workload.unbounded_rate() {
        Some(rate) => {
            unbounded::exponential_means(rate * workload.service.seconds(), workload.servers)
        }
        None => finite::means(workload),
    };
    let all = [
        exponential(workload),
        exponential(&miniature),
        levels::solve(&miniature, service),
    ];
    let corrected = |mean: fn(&Means) -> f64| {
        let [full, small, small_in_phases] = all.each_ref().map(mean);
        if small.is_normal() {
            full / small * small_in_phases
        } else {
            full
        }
    };
    Means {
        p_wait: corrected(|means| means.p_wait),
        wait: corrected(|means| means.wait),
        refusals: corrected(|means| means.refusals),
    }
}

/// The value at `x` of the function through three points whose logarithm is a ratio of two linear
/// functions. It suits `1 + scv`, and also the `exp(−k / (1 + scv))` of a long line's tail.
fn continued(points: [(f64, f64); 3], x: f64) -> f64 {
    let [(x0, y0), (x1, y1), (x2, y2)] = points;
    if !(y0.is_normal() && y1.is_normal() && y2.is_normal()) {
        return y0;
    }
    // The slope of a chord from the first point has a reciprocal that is linear in its other end.
    let [near, far] = [(x1, y1), (x2, y2)].map(|(x, y)| (y.ln() - y0.ln()) / (x - x0));
    let along = (x - x1) / (x2 - x1);
    let bend = (1.0 - along) * far + along * near;
    // Near a pole, which a nearly flat function can have anywhere, the parabola is safer.
    let parabola = near + along * (far - near);
    let slope = if near * far > 0.0 && bend / far > 0.5 {
        near * far / bend
    } else {
        parabola
    };
    y0 * (slope * (x - x0)).exp()
}
