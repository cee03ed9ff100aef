//! What the partner and the consumer saw of one exchange, and the checker that reads it.

#[derive(Clone, Debug, PartialEq)]
pub struct Delivery {
    pub message_id: String,
    /// The uniqueIds in it, with the status and any error codes.
    pub content: String,
    pub is_intact: bool,
    pub is_final: bool,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// The consumer got a response that said "more".
    pub promised: bool,
    /// The content of each results message that was acknowledged with Success, in order.
    pub acknowledged: Vec<String>,
    pub refused: bool,
    /// Every message that reached the consumer whole, repeats too.
    pub deliveries: Vec<Delivery>,
}

#[derive(Debug, PartialEq)]
pub enum Objection {
    Refused,
    Damaged,
    RepeatDiffers,
    Lost,
    /// Something came that was not acknowledged, or came again under another MessageID.
    Surplus,
    OutOfOrder,
    NotOneFinalMessage,
}

impl History {
    pub fn check(&self) -> Result<(), Objection> {
        // A consumer that never got its response is owed nothing, but must not get a part (invariant 10).
        if !self.promised && self.deliveries.is_empty() {
            return Ok(());
        }
        let mut firsts: Vec<&Delivery> = Vec::new();
        for delivery in &self.deliveries {
            match firsts.iter().find(|first| first.message_id == delivery.message_id) {
                _ if !delivery.is_intact => return Err(Objection::Damaged),
                Some(first) if *first != delivery => return Err(Objection::RepeatDiffers),
                Some(_) => {}
                None => firsts.push(delivery),
            }
        }
        let delivered: Vec<_> = firsts.iter().map(|delivery| delivery.content.clone()).collect();
        let finals: Vec<_> = (0..firsts.len()).filter(|&index| firsts[index].is_final).collect();
        match () {
            () if !self.acknowledged.iter().all(|content| delivered.contains(content)) => {
                Err(Objection::Lost)
            }
            () if self.refused => Err(Objection::Refused),
            () if delivered.len() > self.acknowledged.len() => Err(Objection::Surplus),
            () if delivered != self.acknowledged => Err(Objection::OutOfOrder),
            () if finals != [firsts.len().saturating_sub(1)] => Err(Objection::NotOneFinalMessage),
            () => Ok(()),
        }
    }
}

#[test]
fn the_checker_objects_to_each_broken_promise() {
    let delivery = |name: &str| Delivery {
        message_id: name.into(),
        content: name.into(),
        is_intact: true,
        is_final: name == "c",
    };
    let check = |change: fn(&mut Vec<Delivery>)| {
        let mut deliveries = ["a", "a", "b", "c"].map(delivery).to_vec();
        change(&mut deliveries);
        History {
            promised: true,
            acknowledged: ["a", "b", "c"].map(String::from).to_vec(),
            refused: false,
            deliveries,
        }
        .check()
    };
    assert_eq!(check(|_| {}), Ok(()));
    assert_eq!(check(|all| drop(all.remove(2))), Err(Objection::Lost));
    assert_eq!(check(Vec::clear), Err(Objection::Lost));
    assert_eq!(check(|all| all.swap(0, 2)), Err(Objection::OutOfOrder));
    assert_eq!(check(|all| all[1].message_id = "new".into()), Err(Objection::Surplus));
    assert_eq!(check(|all| all[1].is_final = true), Err(Objection::RepeatDiffers));
    assert_eq!(check(|all| all[2].is_intact = false), Err(Objection::Damaged));
    assert_eq!(check(|all| all[2].is_final = true), Err(Objection::NotOneFinalMessage));
    assert_eq!(check(|all| all[3].is_final = false), Err(Objection::NotOneFinalMessage));
}
