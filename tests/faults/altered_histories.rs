//! Tests of the checker: a good history, altered to break one promise at a time.

use super::checker::{Objection, check};
use super::history::{Delivery, History, Received, Sent};
use super::trail::Recorded;

const WITH_GAP: &str = "PartialSuccess XDSRepositoryError";

fn received(item: &str) -> Received {
    Received {
        message_id: item.into(),
        items: vec![item.into()],
        outcome: "Success".into(),
        is_intact: true,
        is_final: item == "c",
    }
}

/// A retrieve whose response holds `r`, and whose results are `a`, which comes twice, `b` and `c`.
fn good_history() -> History {
    let sent = |item: &str| Sent {
        item: item.into(),
        is_refused: false,
        may_be_lost: false,
        restores: 0,
    };
    let delivery = |item| Delivery {
        message: received(item),
        restores_before: 0,
    };
    History {
        patient: None,
        in_response: vec!["r".into()],
        in_results: ["a", "b", "c"].map(String::from).into(),
        response: Some(received("r")),
        may_be_forgotten_by: None,
        sent: ["a", "b", "c"].map(sent).into(),
        deliveries: ["a", "a", "b", "c"].map(delivery).into(),
    }
}

fn records(responses: &[&str], deliveries: &[&str]) -> Recorded {
    let mut recorded = Recorded::default();
    for name in responses {
        *recorded.responses.entry(name.to_string()).or_default() += 1;
    }
    for name in deliveries {
        *recorded.deliveries.entry(name.to_string()).or_default() += 1;
    }
    recorded
}

fn objection(change: impl FnOnce(&mut History)) -> Option<Objection> {
    let mut history = good_history();
    change(&mut history);
    check(&history, &records(&["r"], &["a", "a", "b", "c", "c"])).err()
}

fn end_with_gap(history: &mut History) {
    history.deliveries.last_mut().unwrap().message.outcome = WITH_GAP.into();
}

/// Has a restore undo the results message at this index.
fn undo(history: &mut History, index: usize) {
    history.sent[index].may_be_lost = true;
    history.sent[index].restores = 1;
}

#[test]
fn the_checker_objects_to_each_broken_promise() {
    use Objection::*;
    assert_eq!(objection(|_| {}), None);
    assert_eq!(
        objection(|it| {
            it.deliveries.remove(2);
        }),
        Some(Lost)
    );
    assert_eq!(objection(|it| it.deliveries.clear()), Some(Lost));
    assert_eq!(objection(|it| it.sent[2].is_refused = true), Some(Refused));
    assert_eq!(objection(|it| it.deliveries.swap(0, 2)), Some(OutOfOrder));
    assert_eq!(
        objection(|it| it.deliveries[1].message.message_id = "new".into()),
        Some(Surplus)
    );
    assert_eq!(
        objection(|it| it.deliveries[1].message = received("stray")),
        Some(Surplus)
    );
    assert_eq!(
        objection(|it| it.deliveries[1].message.is_final = true),
        Some(RepeatDiffers)
    );
    assert_eq!(
        objection(|it| it.deliveries[1].message.outcome = WITH_GAP.into()),
        Some(RepeatDiffers)
    );
    assert_eq!(
        objection(|it| it.deliveries[2].message.is_intact = false),
        Some(Damaged)
    );
    assert_eq!(
        objection(|it| it.response.as_mut().unwrap().is_intact = false),
        Some(Damaged)
    );
    assert_eq!(
        objection(|it| it.deliveries[2].message.is_final = true),
        Some(NotOneFinalMessage)
    );
    assert_eq!(
        objection(|it| it.deliveries[3].message.is_final = false),
        Some(NotOneFinalMessage)
    );
    assert_eq!(
        objection(|it| it.deliveries[2].message.outcome = WITH_GAP.into()),
        Some(NeedlessError)
    );
}

#[test]
fn the_checker_wants_an_error_for_a_lost_response_and_none_without_a_cause() {
    assert_eq!(
        objection(|it| it.response = None),
        Some(Objection::CleanButIncomplete)
    );
    let reported = objection(|it| {
        it.response = None;
        end_with_gap(it);
    });
    assert_eq!(reported, None);
    let response_as_the_whole = objection(|it| {
        it.deliveries.clear();
        it.response.as_mut().unwrap().is_final = true;
    });
    assert_eq!(response_as_the_whole, Some(Objection::CleanButIncomplete));
    let nothing_to_lose = objection(|it| {
        it.response = None;
        it.in_response.clear();
        end_with_gap(it);
    });
    assert_eq!(nothing_to_lose, Some(Objection::NeedlessError));
}

#[test]
fn a_restore_excuses_only_what_came_after_its_backup() {
    let silent = objection(|it| {
        undo(it, 1);
        it.deliveries.remove(2);
    });
    assert_eq!(silent, Some(Objection::CleanButIncomplete));
    let reported_after_undoing = |index| {
        objection(|it| {
            undo(it, index);
            it.deliveries.remove(2);
            end_with_gap(it);
        })
    };
    assert_eq!(reported_after_undoing(1), None);
    assert_eq!(reported_after_undoing(2), Some(Objection::Lost));
}

#[test]
fn a_restore_excuses_a_second_final_message_only_with_an_error() {
    let second_final = |outcome: &str| {
        objection(|it| {
            undo(it, 2);
            let message = Received {
                message_id: "new".into(),
                outcome: outcome.into(),
                ..received("c")
            };
            it.deliveries.push(Delivery {
                message,
                restores_before: 1,
            });
        })
    };
    assert_eq!(second_final(WITH_GAP), None);
    assert_eq!(second_final("Success"), Some(Objection::NotOneFinalMessage));
}

#[test]
fn an_exchange_that_goes_on_after_a_restore_was_not_forgotten() {
    let broken_off = |restores_before| {
        objection(|it| {
            it.may_be_forgotten_by = Some(1);
            it.deliveries.pop();
            it.deliveries[2].restores_before = restores_before;
        })
    };
    assert_eq!(broken_off(0), None);
    assert_eq!(broken_off(1), Some(Objection::Lost));
}

#[test]
fn the_checker_wants_a_record_of_each_message() {
    let retrieve = good_history();
    assert_eq!(
        check(&retrieve, &records(&["r"], &["a", "a", "b", "c"])),
        Ok(())
    );
    assert_eq!(
        check(&retrieve, &records(&["r"], &["a", "b", "c"])),
        Err(Objection::Unrecorded)
    );
    assert_eq!(
        check(&retrieve, &records(&[], &["a", "a", "b", "c"])),
        Err(Objection::Unrecorded)
    );
    let query = History {
        patient: Some("p".into()),
        ..good_history()
    };
    assert_eq!(check(&query, &records(&["p"], &["p"; 4])), Ok(()));
    assert_eq!(
        check(&query, &records(&["p"], &["p"; 3])),
        Err(Objection::Unrecorded)
    );
}
