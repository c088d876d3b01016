//! What the sessions for one answer share, and the pauses between them.

use super::call::Call;
use crate::receiver::{Report, Spending};
use crate::retry::{Pause, Retries};
use crate::state::Spool;
use crate::transport::{Session, Transport};
use crate::{Error, Event, Settings};

pub(super) struct Attempts<'a> {
    pub retries: Retries,
    pub report: Report<'a>,
    /// What has arrived so far, for the next session to go on from.
    pub spool: Option<Spool>,
    pub wire_bytes: u64,
    pub call: &'a Call,
    pub spending: Spending<'a>,
    /// A kept copy has turned out to be damaged or gone.
    pub must_ask: bool,
}

impl<'a> Attempts<'a> {
    pub fn new(settings: &Settings, call: &'a Call, report: Report<'a>) -> Self {
        let mut retries = Retries::new(settings);
        retries.has_reached_server = call.has_reached_server;
        Self {
            retries,
            report,
            spool: None,
            wire_bytes: 0,
            call,
            spending: Spending::new(&call.spent),
            must_ask: false,
        }
    }

    /// Starts a session, with as many tries as are left.
    pub async fn connect(
        &mut self,
        transport: &'a dyn Transport,
    ) -> Result<Box<dyn Session + 'a>, Error> {
        loop {
            let error = match transport.connect(self.report).await {
                Ok(session) => return Ok(session),
                Err(error) => error,
            };
            let pause = self.retries.pause_after_connecting(&error);
            self.wait(pause, error).await?;
        }
    }

    pub async fn close(&mut self, session: Box<dyn Session + '_>) {
        self.wire_bytes += session.close().await;
        self.retries.has_reached_server |= self.wire_bytes > 0;
    }

    /// Waits before the next session, or gives `error` back if there is to be none.
    pub async fn pause_after(&mut self, error: Error) -> Result<(), Error> {
        let pause = self.retries.pause_after(&error);
        self.wait(pause, error).await
    }

    async fn wait(&mut self, pause: Pause, error: Error) -> Result<(), Error> {
        match (&mut self.spool, &pause) {
            // Hashing may take long, so it is done while no server is waiting.
            (Some(spool), Pause::For(_)) => spool.resume().await.map(drop)?,
            // If the disk fails too, the first error is still the one to report.
            (Some(spool), _) => spool.flush().await.unwrap_or(()),
            (None, _) => {}
        }
        let pause = match pause {
            Pause::For(pause) => pause,
            Pause::GiveUp => return Err(error),
            Pause::Lost(outage) => return Err(Error::Outage(outage)),
        };
        (self.report)(Event::Retrying(&error));
        tokio::time::sleep(pause).await;
        Ok(())
    }
}
