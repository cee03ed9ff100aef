//! Shows the progress of a large transfer to a person at a terminal.

use bytes::Bytes;
use indicatif::ProgressBar;

/// A transfer is shown once it has passed this many bytes.
const LARGE: u64 = 4 * 1024 * 1024;

/// Returns a function that counts each chunk of a transfer on the meter, once the transfer has turned
/// out to be large.
pub fn metered(meter: Option<&ProgressBar>, size: Option<u64>) -> impl FnMut(&Bytes) + use<> {
    let meter = meter.cloned();
    let mut done = 0;
    move |chunk| {
        done += chunk.len() as u64;
        if done > LARGE
            && let Some(meter) = &meter
        {
            show(meter, done, size);
        }
    }
}

fn show(meter: &ProgressBar, done: u64, size: Option<u64>) {
    if meter.is_finished() {
        meter.reset();
    }
    meter.update(|state| {
        state.set_len(size.unwrap_or(done));
        state.set_pos(done);
    });
}
