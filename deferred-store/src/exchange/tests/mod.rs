//! Drives exchanges through random histories, and checks the invariants on what the requester got.

mod delivery;
mod events;
mod parties;
mod results;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use self::world::{Fault, Occurrence, World};

const HISTORIES: u64 = 6000;
/// How many histories must have each kind of event, and each kind of ending.
const OFTEN_ENOUGH: usize = 50;

#[test]
fn the_invariants_hold_in_any_order_of_events() {
    let mut counts = BTreeMap::<Occurrence, usize>::new();
    for seed in 0..HISTORIES {
        let mut world = World::new(seed);
        if catch_unwind(AssertUnwindSafe(|| world.run())).is_err() {
            panic!("with seed {seed}, after {:?}", world.occurrences);
        }
        world.occurrences.sort();
        world.occurrences.dedup();
        for occurrence in world.occurrences {
            *counts.entry(occurrence).or_default() += 1;
        }
    }
    println!("of {HISTORIES} histories: {counts:?}");
    for occurrence in Fault::ALL
        .map(Occurrence::Fault)
        .into_iter()
        .chain(Occurrence::OTHERS)
    {
        let count = counts.get(&occurrence).copied().unwrap_or_default();
        assert!(
            count >= OFTEN_ENOUGH,
            "only {count} histories had {occurrence:?}"
        );
    }
}
