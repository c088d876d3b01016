//! Putting an answer together from a site's files, and going on from what has arrived before.

use std::io::{self, Read};

use blake3::Hasher;
use lwpir_protocol::internal::site::SiteFile;

use super::file::IncomingFile;
use super::host::Host;
use crate::receiver::Receiver;
use crate::{Error, blocking};

/// Gets `files` in order. When it succeeds, every byte of the spool has passed its file's hash.
pub(super) async fn receive(
    files: Vec<SiteFile>,
    host: &mut Host<'_>,
    receiver: &mut Receiver<'_>,
) -> Result<(), Error> {
    let earlier = receiver.spool.flushed().await?;
    let (files, found) = blocking(move || {
        let found = find_start(&files, earlier);
        (files, found)
    })
    .await;
    let (done, mut started) =
        found.map_err(|cause| Error::Io { action: "read the answer".to_owned(), cause })?;
    let whole: u64 = files[..done].iter().map(|file| file.bytes).sum();
    receiver.spool.truncate(whole + started.count())?;

    for file in &files[done..] {
        let started = std::mem::take(&mut started);
        // What had arrived may be the start of an earlier version, which is no fault of the host.
        let may_start_again = started.count() > 0;
        let mut outcome = receive_file(file, started, host, receiver).await?;
        if may_start_again && matches!(outcome, Outcome::Wrong(_)) {
            outcome = receive_file(file, Hasher::new(), host, receiver).await?;
        }
        if let Outcome::Wrong(fault) = outcome {
            return Err(fault);
        }
    }
    Ok(())
}

/// How many of `files` are whole at the start of `earlier`, and the hash of a part of the next.
fn find_start(files: &[SiteFile], mut earlier: impl Read) -> io::Result<(usize, Hasher)> {
    for (done, file) in files.iter().enumerate() {
        let mut hasher = Hasher::new();
        hasher.update_reader((&mut earlier).take(file.bytes))?;
        if hasher.count() < file.bytes {
            return Ok((done, hasher));
        } else if hasher.finalize() != file.hash {
            return Ok((done, Hasher::new()));
        }
    }
    Ok((files.len(), Hasher::new()))
}

enum Outcome {
    Right,
    /// The bytes are not the file, for this reason. All of them were taken off the spool.
    Wrong(Error),
}

/// Gets the rest of `file`, of which the spool ends in what `hasher` has seen.
async fn receive_file(
    file: &SiteFile,
    mut hasher: Hasher,
    host: &mut Host<'_>,
    receiver: &mut Receiver<'_>,
) -> Result<Outcome, Error> {
    let start = receiver.spool.len() - hasher.count();
    let path = file.path();
    let mut incoming = receiver.wait_for(IncomingFile::open(host, &path, hasher.count())).await?;
    receiver.retries.excuse(incoming.host().excuse_wait());
    while let Some(data) = receiver.wait_for(incoming.next()).await? {
        if hasher.update(&data).count() > file.bytes {
            incoming.host().hang_up().await;
            break;
        }
        receiver.take(&[data]).await?;
    }
    if hasher.count() == file.bytes && hasher.finalize() == file.hash {
        return Ok(Outcome::Right);
    }
    match incoming.fault(file.bytes) {
        // What has arrived stays, for the next session to go on from.
        Error::CutOff => Err(Error::CutOff),
        fault => {
            receiver.spool.truncate(start)?;
            Ok(Outcome::Wrong(fault))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_files_count_up_to_the_first_that_differs() {
        let files = [b"one", b"two"].map(|content| SiteFile::of(content));
        for (earlier, expected) in [
            ("", (0, 0)),
            ("onetw", (1, 2)),
            ("oneTWO", (1, 0)),
            ("ONEtwo", (0, 0)),
            ("onetwo and more", (2, 0)),
        ] {
            let (done, started) = find_start(&files, earlier.as_bytes()).unwrap();
            assert_eq!((done, started.count()), expected, "{earlier}");
        }
    }
}
