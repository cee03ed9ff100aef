//! Holds the history of one exchange to the gateway's promises.

use std::collections::HashMap;

use super::history::{History, Received};
use super::trail::Recorded;

#[derive(Debug, PartialEq)]
pub enum Objection {
    Damaged,
    RepeatDiffers,
    Lost,
    Refused,
    /// Something came that was not acknowledged, or came again under another MessageID.
    Surplus,
    OutOfOrder,
    NotOneFinalMessage,
    /// A final message had no error or warning, though something had not come.
    CleanButIncomplete,
    /// A message had an error or a warning that nothing in the history explains.
    NeedlessError,
    /// Entries or documents came without an audit record of their own.
    Unrecorded,
}

type Verdict = Result<(), Objection>;

pub fn check(history: &History, recorded: &Recorded) -> Verdict {
    check_copies(history)?;
    if history.is_deferred() {
        check_nothing_is_lost(history)?;
        check_order(history)?;
        check_final_messages(history)?;
        check_errors(history)?;
    }
    check_clean_means_whole(history)?;
    check_records(history, history.response.iter(), &recorded.responses)?;
    check_records(
        history,
        history.deliveries.iter().map(|it| &it.message),
        &recorded.deliveries,
    )
}

/// Every copy of a message is intact, and like the first.
fn check_copies(history: &History) -> Verdict {
    if history
        .response
        .as_ref()
        .is_some_and(|response| !response.is_intact)
    {
        return Err(Objection::Damaged);
    }
    let distinct = history.distinct_deliveries();
    for delivery in &history.deliveries {
        if !delivery.message.is_intact {
            return Err(Objection::Damaged);
        }
        if !distinct.contains(&&delivery.message) {
            return Err(Objection::RepeatDiffers);
        }
    }
    Ok(())
}

fn check_nothing_is_lost(history: &History) -> Verdict {
    if history.lost() > 0 {
        return Err(Objection::Lost);
    }
    if history.sent.iter().any(|sent| sent.is_refused) && !history.is_forgotten() {
        return Err(Objection::Refused);
    }
    Ok(())
}

/// Results come once each, in the partner's order. One that a restore made the gateway forget may come again.
fn check_order(history: &History) -> Verdict {
    if history
        .response
        .as_ref()
        .is_some_and(|response| response.items != history.in_response)
    {
        return Err(Objection::Surplus);
    }
    // Then an operator ends the exchange, with a final message that holds nothing.
    let may_be_cancelled = history.sent.last().is_some_and(|last| last.may_be_lost);
    let mut positions = Vec::new();
    for message in history.distinct_deliveries() {
        if message.items.is_empty() && message.is_final && may_be_cancelled {
            continue;
        }
        let Some(position) = history
            .sent
            .iter()
            .position(|sent| message.items == [sent.item.as_str()])
        else {
            return Err(Objection::Surplus);
        };
        let earlier_copies = positions
            .iter()
            .filter(|earlier| **earlier == position)
            .count();
        if earlier_copies > history.sent[position].restores {
            return Err(Objection::Surplus);
        }
        positions.push(position);
    }
    if !positions.is_sorted() {
        return Err(Objection::OutOfOrder);
    }
    Ok(())
}

/// The last message is final and no other, unless a restore reopened the exchange after its end.
fn check_final_messages(history: &History) -> Verdict {
    let distinct = history.distinct_deliveries();
    let Some(first_final) = distinct.iter().position(|message| message.is_final) else {
        return if history.is_forgotten() {
            Ok(())
        } else {
            Err(Objection::NotOneFinalMessage)
        };
    };
    let reopenings = history.sent.last().map_or(0, |last| last.restores);
    let later = &distinct[first_final + 1..];
    if later.len() > reopenings
        || later
            .iter()
            .any(|message| !message.is_final || message.is_clean())
    {
        return Err(Objection::NotOneFinalMessage);
    }
    Ok(())
}

/// The partner reports no errors, so only a final message has any, and only if something can be missing.
fn check_errors(history: &History) -> Verdict {
    let was_restored = history.sent.iter().any(|sent| sent.restores > 0);
    let may_have_gap = was_restored || !history.in_response.is_empty();
    for message in history.response.iter().chain(history.distinct_deliveries()) {
        let is_explained = message.is_final && may_have_gap;
        if !message.is_clean() && !is_explained {
            return Err(Objection::NeedlessError);
        }
    }
    Ok(())
}

/// With a clean final message, the consumer has everything. Nothing excuses a breach of this (invariant 14).
fn check_clean_means_whole(history: &History) -> Verdict {
    let mut missing: Vec<_> = history
        .in_response
        .iter()
        .chain(&history.in_results)
        .collect();
    for message in history.response.iter().chain(history.distinct_deliveries()) {
        missing.retain(|item| !message.items.contains(item));
        if message.is_final && message.is_clean() && !missing.is_empty() {
            return Err(Objection::CleanButIncomplete);
        }
    }
    Ok(())
}

/// Each message with content has a record that names its documents or its patient, and so has each repeat.
fn check_records<'a>(
    history: &'a History,
    messages: impl Iterator<Item = &'a Received>,
    records: &HashMap<String, usize>,
) -> Verdict {
    let mut disclosures = HashMap::<&String, usize>::new();
    for message in messages.filter(|message| !message.items.is_empty()) {
        let names = history
            .patient
            .as_ref()
            .map_or(&message.items[..], std::slice::from_ref);
        for name in names {
            *disclosures.entry(name).or_default() += 1;
        }
    }
    for (name, count) in disclosures {
        if records.get(name).copied().unwrap_or_default() < count {
            return Err(Objection::Unrecorded);
        }
    }
    Ok(())
}
