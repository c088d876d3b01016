//! Scanning again while members of groups are missing.
//!
//! A fetch can start a scan in the middle of an update. The sets that it finds short are refused
//! until a later scan sees their members back, or sees that the loss has lasted.

use std::sync::Arc;
use std::time::Duration;

use lwpir_planner::internal::groups::{LASTING_LOSS, Scan};

use super::{Shared, blocking};

const MIN_PAUSE: Duration = Duration::from_secs(2);
const MAX_PAUSE: Duration = Duration::from_secs(300);

pub(super) async fn run(shared: Arc<Shared>) {
    let mut last_seen = None;
    loop {
        let missing_for = shared.current.missing_since().await.elapsed().unwrap_or_default();
        tokio::time::sleep((missing_for / 4).clamp(MIN_PAUSE, MAX_PAUSE)).await;
        if !shared.current.has_missing_members() {
            continue;
        }
        // A reload during the copy would meet new files a few at a time, and group them poorly.
        let looking = Arc::clone(&shared);
        let survey = blocking(move || looking.context.collection.survey(looking.config.measure));
        let seen = survey.await.ok().map(|survey| survey.files);
        if seen == last_seen || missing_for >= LASTING_LOSS {
            // The reload logs its own failure, and the next turn tries again.
            let _ = shared.reload(Scan::Automatic).await;
        }
        last_seen = seen.filter(|_| shared.current.has_missing_members());
    }
}
