//! What the producers look like, given the two totals.
//!
//! The items lie in piles, and so do the parked requests, on the condition that no producer has
//! both. Under rescue the parked requests are one pool, and there are none while there are items.

use super::super::chains::{add_scaled, shares};
use super::lattice::Lattice;
use super::piles::Piles;
use super::{Plain, Probing};

/// Means, given the two totals, of functions of the share `e` of the producers that are empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct View {
    /// The chance that the piles of items and of requests miss each other. Zero if they cannot.
    weight: f64,
    pub(super) empty: f64,
    /// `e` to the power of the hops.
    pub(super) all_empty: f64,
    /// A request's probes before the producers change, and the chance that one finds an item.
    pub(super) probes: f64,
    pub(super) found: f64,
    /// The rates at which items are made by producers without a line, and with one.
    pub(super) make: f64,
    pub(super) serve: f64,
    /// The rate at which the stocked producers would be probed, if each were at its usual rate.
    pub(super) usual_takes: f64,
}

pub(super) struct Spread<'a> {
    plain: &'a Plain,
    items: Piles,
    requests: Piles,
    /// The chances of `requests`, times the rate at which the producers with lines make items.
    serving: Vec<Vec<f64>>,
    /// For each number of lines, the chance that they miss each number of stocked producers.
    apart: Vec<Vec<f64>>,
    /// By the number of stocked producers: a request's probes, and the chance that it gets to its
    /// last, before the producers change.
    probes: Vec<f64>,
    last_hop: Vec<f64>,
    /// For each stock and number of lines: the weight, and that times `last_hop`.
    by_lines: Vec<[f64; 2]>,
    pub(super) views: Vec<View>,
    handed: Vec<f64>,
}

impl<'a> Spread<'a> {
    /// `ln_odds` and `paces` run by depth. `memory` is the chance that the producers stay as they
    /// are for one hop.
    pub(super) fn new(
        plain: &'a Plain,
        ln_odds: &[f64],
        paces: &[f64],
        arrivals: &[f64],
        memory: f64,
    ) -> Self {
        let (producers, buffers) = (plain.producers, plain.buffers);
        let stocked = |by_depth: &[f64]| by_depth[..buffers].iter().rev().copied().collect();
        let [stock_odds, stock_paces, stock_arrivals]: [Vec<_>; 3] =
            [ln_odds, paces, arrivals].map(stocked);
        let items = Piles::new(producers, plain.stocks(), &stock_odds);
        let longest = if plain.rescue { 0 } else { plain.consumers };
        let (line_odds, line_paces) = (&ln_odds[buffers + 1..][..longest], &paces[buffers + 1..]);
        let requests = Piles::new(producers, line_odds.len() + 1, line_odds);
        let serving = (0..=line_odds.len())
            .map(|total| requests.sums(total, line_paces))
            .collect();
        let mut apart = vec![vec![1.0; producers + 1]];
        for lines in 1..requests.width {
            let free = |stocked: usize| (producers + 1 - lines).saturating_sub(stocked) as f64;
            let row = apart[lines - 1].iter().enumerate();
            apart.push(row.map(|(n, x)| x * free(n) / free(0)).collect());
        }
        let empty = |stocked: usize| 1.0 - stocked as f64 / producers as f64;
        let onward = |stocked| (0..plain.hops).map(move |i| (memory * empty(stocked)).powi(i));
        let mut spread = Self {
            plain,
            items,
            requests,
            serving,
            apart,
            probes: (0..=producers).map(|n| onward(n).sum()).collect(),
            last_hop: (0..=producers)
                .filter_map(|n| onward(n).next_back())
                .collect(),
            by_lines: Vec::new(),
            views: Vec::with_capacity(plain.stocks() * (plain.consumers + 1)),
            handed: Vec::new(),
        };
        let empty: Vec<f64> = (0..=producers).map(empty).collect();
        let all_empty: Vec<f64> = empty.iter().map(|e| e.powi(plain.hops)).collect();
        for stock in 0..plain.stocks() {
            let rates =
                [&stock_paces, &stock_arrivals].map(|rates| spread.items.sums(stock, rates));
            spread.add_views(stock, rates, &paces[buffers..], &empty, &all_empty);
        }
        spread
    }

    /// The probability of each state, if the producers were independent.
    pub(super) fn independent(&self, lattice: &Lattice) -> Vec<f64> {
        let logs = lattice.states().map(|(state, stock, parked)| {
            let totals = self.items.ln_totals[stock] + self.requests.ln_totals[self.row(parked)];
            totals + self.views[state].weight.ln()
        });
        shares(logs.collect())
    }

    /// The chances that a stocked producer hands over 1, 2 and so on items.
    pub(super) fn handed(&self, state: usize) -> &[f64] {
        &self.handed[state * self.plain.batch..][..self.plain.batch]
    }

    pub(super) fn mean_handed(&self, state: usize) -> f64 {
        let chances = (1..).zip(self.handed(state));
        chances
            .map(|(items, chance)| f64::from(items) * chance)
            .sum()
    }

    /// The row of `requests` for so many parked ones.
    fn row(&self, parked: usize) -> usize {
        if self.plain.rescue { 0 } else { parked }
    }

    fn add_views(
        &mut self,
        stock: usize,
        [paces, arrivals]: [Vec<f64>; 2],
        empty_paces: &[f64],
        empty: &[f64],
        all_empty: &[f64],
    ) {
        let batch = self.plain.batch;
        let chances = self.items.chances(stock);
        let mut by_lines = Vec::with_capacity(self.apart.len());
        let mut small_piles = Vec::with_capacity(self.apart.len() * (batch - 1));
        for (lines, apart) in self.apart.iter().enumerate() {
            let (mut sums, mut last_hop) = ([0.0; 8], 0.0);
            for n in 0..chances.len() - lines {
                let (weight, e, probes) = (chances[n] * apart[n], empty[n], self.probes[n]);
                let idle = (chances.len() - 1 - lines - n) as f64;
                let terms = [
                    1.0,
                    e,
                    all_empty[n],
                    probes,
                    probes * (1.0 - e),
                    idle * empty_paces[0],
                ];
                add_scaled(&mut sums, weight, &terms);
                sums[5] += paces[n] * apart[n];
                sums[6] += weight * n as f64;
                sums[7] += arrivals[n] * apart[n];
                last_hop += weight * self.last_hop[n];
            }
            self.by_lines.push([sums[0], last_hop]);
            by_lines.push(sums);
            let sizes = self.items.sizes(stock, apart).chain(std::iter::repeat(0.0));
            small_piles.extend(sizes.take(batch - 1));
        }
        for (parked, pool_pace) in empty_paces.iter().enumerate() {
            let start = self.handed.len();
            self.handed.resize(start + batch, 0.0);
            let (mut sums, mut serve) = ([0.0; 8], 0.0);
            let row = self.row(parked);
            let piles = self.requests.chances(row).iter().zip(&self.serving[row]);
            for (lines, (chance, pace)) in piles.enumerate().take(parked + 1) {
                add_scaled(&mut sums, *chance, &by_lines[lines]);
                serve += pace * by_lines[lines][0];
                if batch > 1 {
                    let small = &small_piles[lines * (batch - 1)..][..batch - 1];
                    add_scaled(&mut self.handed[start..], *chance, small);
                }
            }
            let is_pooled = self.plain.rescue && parked > 0;
            if sums[0] < 1e-200 || (is_pooled && stock > 0) {
                self.views.push(View::default());
                continue;
            }
            let handed = &mut self.handed[start..];
            handed[batch - 1] = (sums[6] - handed.iter().sum::<f64>()).max(0.0);
            (handed.iter_mut()).for_each(|x| *x /= sums[6].max(f64::MIN_POSITIVE));
            let scale = sums[0].recip();
            let [_, empty, all_empty, probes, found, make, _, usual_takes] =
                sums.map(|sum| sum * scale);
            self.views.push(View {
                weight: sums[0],
                empty: empty.min(1.0),
                all_empty,
                probes,
                found,
                usual_takes,
                make: if is_pooled { 0.0 } else { make },
                serve: if is_pooled {
                    self.plain.producers as f64 * pool_pace
                } else {
                    serve * scale
                },
            });
        }
    }

    /// By depth: the mean number of producers there, and the rate at which they all go deeper.
    pub(super) fn census(&self, lattice: &Lattice, probing: &[Probing]) -> [Vec<f64>; 2] {
        let (producers, buffers) = (self.plain.producers, self.plain.buffers);
        let width = self.requests.width;
        let mut census = [(); 2].map(|()| vec![0.0; self.plain.depths()]);
        let mut by_line = [(); 2].map(|()| vec![0.0; lattice.lines * width]);
        for stock in 0..lattice.stocks {
            let mut sums = vec![[0.0; 4]; width];
            let by_lines = &self.by_lines[stock * width..][..width];
            for parked in 0..lattice.lines {
                let (state, row) = (lattice.at(stock, parked), self.row(parked));
                let (view, at) = (&self.views[state], &probing[state]);
                if !view.is_possible() {
                    continue;
                }
                if row != parked {
                    let count = lattice.share[state] * producers as f64;
                    census[0][buffers + parked] += count;
                    census[1][buffers + parked] += count * at.parks;
                    continue;
                }
                let scale = lattice.share[state] / view.weight;
                let mut later = at.later;
                if self.plain.rescue && stock > 0 {
                    later += at.later_last * view.empty / (1.0 - view.empty);
                }
                let rates = [1.0, at.first, later, at.later_last].map(|rate| scale * rate);
                let chances = self.requests.chances(row).iter().take(parked + 1);
                for (lines, (chance, [weight, last_hop])) in chances.zip(by_lines).enumerate() {
                    add_scaled(&mut sums[lines], *chance, &rates);
                    by_line[0][row * width + lines] += rates[0] * weight;
                    by_line[1][row * width + lines] += rates[1] * last_hop + rates[3] * weight;
                }
            }
            let stays = f64::from(!self.plain.rescue || stock == 0);
            let mut by_pile = [(); 2].map(|()| vec![0.0; producers + 1]);
            let chances = self.items.chances(stock);
            for (lines, (apart, [mass, first, later, last])) in
                self.apart.iter().zip(sums).enumerate()
            {
                for n in 0..=producers - lines {
                    let idle = (producers - lines - n) as f64 * chances[n] * apart[n];
                    census[0][buffers] += idle * mass;
                    census[1][buffers] += stays * idle * (first * self.last_hop[n] + last);
                    let mut probes = self.probes[n];
                    if self.plain.rescue && n > 0 {
                        probes += self.last_hop[n] * (producers - n) as f64 / n as f64;
                    }
                    by_pile[0][n] += apart[n] * mass;
                    by_pile[1][n] += apart[n] * (first * probes + later);
                }
            }
            for (census, factors) in census.iter_mut().zip(&by_pile) {
                let depths = census[..buffers].iter_mut().rev();
                (depths.zip(self.items.sizes(stock, factors))).for_each(|(sum, x)| *sum += x);
            }
        }
        for (census, factors) in census.iter_mut().zip(&by_line) {
            for (parked, factors) in factors.chunks(width).enumerate() {
                let sizes = self.requests.sizes(self.row(parked), factors);
                (census[buffers + 1..].iter_mut().zip(sizes)).for_each(|(sum, x)| *sum += x);
            }
        }
        census[1]
            .iter_mut()
            .for_each(|flow| *flow /= producers as f64);
        census
    }
}

impl View {
    pub(super) fn is_possible(&self) -> bool {
        self.weight > 0.0
    }
}
