//! What the partner and the consumer saw of one exchange.

/// A response or Deferred Results that reached the consumer whole.
#[derive(Clone, Debug, PartialEq)]
pub struct Received {
    pub message_id: String,
    /// The uniqueIds of its entries or documents.
    pub items: Vec<String>,
    /// Its status, and the codes of any errors and warnings.
    pub outcome: String,
    pub is_intact: bool,
    pub is_final: bool,
}

impl Received {
    /// Whether it has neither an error nor a warning.
    pub fn is_clean(&self) -> bool {
        self.outcome == "Success"
    }
}

#[derive(Clone, Debug)]
pub struct Delivery {
    pub message: Received,
    /// How many restores were over when it came.
    pub restores_before: usize,
}

/// A results message, which the partner sent until it had an acknowledgement.
#[derive(Clone, Debug)]
pub struct Sent {
    pub item: String,
    pub is_refused: bool,
    /// It was acknowledged between the start of a backup and its restore.
    pub may_be_lost: bool,
    /// How many restores may have undone an attempt to send it.
    pub restores: usize,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// The patient, if the request is a query.
    pub patient: Option<String>,
    /// The uniqueIds that the partner puts in its response.
    pub in_response: Vec<String>,
    /// The uniqueIds that the partner sends later, one to a message.
    pub in_results: Vec<String>,
    pub response: Option<Received>,
    /// If the request was answered after a backup had started, the number of that backup's restore, from 1.
    pub may_be_forgotten_by: Option<usize>,
    pub sent: Vec<Sent>,
    /// Every results message that reached the consumer, repeats too.
    pub deliveries: Vec<Delivery>,
}

impl History {
    /// The first copy of each results message, in order.
    pub fn distinct_deliveries(&self) -> Vec<&Received> {
        let mut distinct: Vec<&Received> = Vec::new();
        for delivery in &self.deliveries {
            if distinct
                .iter()
                .all(|earlier| earlier.message_id != delivery.message.message_id)
            {
                distinct.push(&delivery.message);
            }
        }
        distinct
    }

    /// Whether the consumer was promised results, or got some. If not, it is owed nothing (invariant 10).
    pub fn is_deferred(&self) -> bool {
        self.response
            .as_ref()
            .is_some_and(|response| !response.is_final)
            || !self.deliveries.is_empty()
    }

    /// Whether its backup may lack the exchange, and nothing of it has come since the restore.
    pub fn is_forgotten(&self) -> bool {
        let Some(restore) = self.may_be_forgotten_by else {
            return false;
        };
        self.deliveries
            .iter()
            .all(|delivery| delivery.restores_before < restore)
    }

    /// The results that were acknowledged and never came.
    pub fn undelivered(&self) -> impl Iterator<Item = &Sent> {
        let has_come = |sent: &Sent| {
            self.deliveries
                .iter()
                .any(|it| it.message.items.contains(&sent.item))
        };
        self.sent
            .iter()
            .filter(move |sent| !sent.is_refused && !has_come(sent))
    }

    /// The results that were acknowledged and never came, and that no restore accounts for.
    pub fn lost(&self) -> usize {
        if self.is_forgotten() {
            return 0;
        }
        self.undelivered().filter(|sent| !sent.may_be_lost).count()
    }
}
