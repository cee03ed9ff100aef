//! An exchange's work item, and what staff add to it besides their decisions.

use super::{Exchange, Party, Refusal, Work};
use crate::Stored;

impl Exchange {
    /// The open work item, if there is one, after the index of its leg.
    pub fn work(&self) -> Option<(usize, &Work)> {
        for (index, leg) in self.legs.iter().enumerate() {
            if let Party::Staff(work) = &leg.party
                && leg.is_open()
            {
                return Some((index, work));
            }
        }
        None
    }

    /// The scans that wait in the work item. Each is one entry with its document.
    pub fn scans(&self) -> &[Stored] {
        match self.work() {
            Some((index, _)) => &self.legs[index].scans,
            None => &[],
        }
    }

    /// Adds a scan to the work item as it was at `revision`.
    pub fn add_scan(&mut self, revision: u32, scan: Stored) -> Result<(), Refusal> {
        let index = self.revise_work(revision)?;
        self.legs[index].scans.push(scan);
        Ok(())
    }

    /// Deletes a scan from the work item as it was at `revision`.
    pub fn delete_scan(&mut self, revision: u32, scan: &Stored) -> Result<(), Refusal> {
        self.revise_work(revision)?;
        self.forget_scans(std::slice::from_ref(scan));
        Ok(())
    }

    /// Removes scans that have been released from the work item.
    pub fn forget_scans(&mut self, scans: &[Stored]) {
        for leg in &mut self.legs {
            leg.scans.retain(|scan| !scans.contains(scan));
        }
    }

    /// Counts a change to the work item, and returns the index of its leg.
    fn revise_work(&mut self, revision: u32) -> Result<usize, Refusal> {
        let (index, work) = self.work().ok_or(Refusal::Finished)?;
        if work.revision != revision {
            return Err(Refusal::Overtaken);
        }
        if let Party::Staff(work) = &mut self.legs[index].party {
            work.revision = revision.wrapping_add(1);
        }
        Ok(index)
    }

    /// Remembers whose document a released one is, since a retrieve's results do not say.
    pub fn set_patient_of(&mut self, unique_id: &str, patient: &str) {
        self.document_patients
            .insert(unique_id.to_owned(), patient.to_owned());
    }

    /// The patient of a document that staff have released.
    pub fn patient_of(&self, unique_id: &str) -> Option<&str> {
        self.document_patients.get(unique_id).map(String::as_str)
    }
}
