//! A travel agency after STAMP's vacation: each booking looks up many offers, prices them, and
//! takes the cheapest of each kind. Which records it will change is known only at the end.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::hint::black_box;

use criterion::Criterion;
use parking_lot::Mutex;
use waitline::txn::{TMap, atomically};

use crate::harness::{Random, Row, Table, rate};

/// Cars, flights and rooms.
const KINDS: usize = 3;
const OFFERS: usize = 1 << 12;
const QUERIES: usize = 4;
const THREADS: usize = 2;

#[derive(Clone, Copy)]
struct Offer {
    price: u64,
    booked: u64,
}

fn offers() -> impl Iterator<Item = (usize, Offer)> {
    let price = |id: usize| 50 + id as u64 * 37 % 500;
    (0..KINDS * OFFERS).map(move |id| {
        (
            id,
            Offer {
                price: price(id),
                booked: 0,
            },
        )
    })
}

struct Request {
    wanted: [[usize; QUERIES]; KINDS],
    /// The steps that it takes to price one offer, of about a nanosecond each.
    rules: u64,
}

impl Request {
    fn quote(&self, offer: Offer) -> u64 {
        let rule = |hash: u64, rule: u64| (hash ^ rule).wrapping_mul(0x2545_f491).rotate_left(17);
        offer.price + (0..black_box(self.rules)).fold(offer.booked, rule) % 50
    }

    /// The cheapest offer of each kind, as it is to be once booked.
    fn choose<E>(
        &self,
        mut look_up: impl FnMut(usize) -> Result<Offer, E>,
    ) -> Result<[(usize, Offer); KINDS], E> {
        let mut chosen = [(
            0,
            Offer {
                price: 0,
                booked: 0,
            },
        ); KINDS];
        for (choice, ids) in chosen.iter_mut().zip(self.wanted) {
            let mut least = u64::MAX;
            for id in ids {
                let offer = look_up(id)?;
                let (quote, booked) = (self.quote(offer), offer.booked + 1);
                if quote < least {
                    (least, *choice) = (quote, (id, Offer { booked, ..offer }));
                }
            }
        }
        Ok(chosen)
    }
}

fn measure(
    criterion: &mut Criterion,
    names: (&str, &str),
    rules: u64,
    book: impl Fn(&Request) + Sync,
) -> Option<f64> {
    rate(criterion, names, THREADS, |random: &mut Random| {
        let of_kind = |kind| [(); QUERIES].map(|()| kind * OFFERS + random.below(OFFERS));
        let wanted = std::array::from_fn(of_kind);
        book(&Request { wanted, rules });
    })
}

pub(crate) fn run(criterion: &mut Criterion, table: &mut Table) {
    for rules in [0, 100, 1000] {
        let case = format!("vacation, {rules} pricing rules, {THREADS} thr");
        let map = TMap::from_iter(offers());
        let ours = measure(criterion, (&case, "waitline"), rules, |request| {
            atomically(|tx| {
                let chosen = request.choose(|id| map.get(tx, &id).map(Option::unwrap))?;
                (chosen.into_iter()).try_for_each(|(id, offer)| map.insert(tx, id, offer).map(drop))
            });
        });
        let vars =
            BTreeMap::from_iter(offers().map(|(id, offer)| (id, fast_stm::TVar::new(offer))));
        let peer = measure(criterion, (&case, "fast-stm"), rules, |request| {
            fast_stm::atomically(|tx| {
                let chosen = request.choose(|id| vars[&id].read(tx))?;
                (chosen.into_iter()).try_for_each(|(id, offer)| vars[&id].write(tx, offer))
            });
        });
        let locked = Mutex::new(BTreeMap::from_iter(offers()));
        let mutex = measure(criterion, (&case, "one mutex"), rules, |request| {
            let mut offers = locked.lock();
            let Ok(chosen) = request.choose(|id| Ok::<_, Infallible>(offers[&id]));
            offers.extend(chosen);
        });
        table.0.push(Row {
            case,
            rates: [ours, peer, mutex, None],
            target: None,
        });
    }
}
