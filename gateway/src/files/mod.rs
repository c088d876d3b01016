//! Sending one of a task's files. Nothing here can reach the server.

mod cache;
mod conditions;
mod content;
mod types;

use std::io::{self, Seek};
use std::path::Path;
use std::sync::{Arc, Mutex};

use cache::{Cache, Key};
use conditions::Portion;
use content::Content;
use encoding_rs::UTF_8;
use hyper::http::request::Parts;
use hyper::{StatusCode, header};
use lwpir_client::FileReader;
use tempfile::SpooledTempFile;
use types::{ContentType, Showing};

use crate::clean::{Syntax, clean};
use crate::reply::{self, Author, Reply};
use crate::tasks::{HeldTask, Tag};
use crate::{Scripts, blocking, lock, pages, path};

/// What a file is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// A program or a page wants its exact bytes.
    Load,
    /// A browser will show it as a page, where it could load other things.
    Show,
    /// The user wants its exact bytes on disk.
    Save,
}

/// The headers that describe a file.
#[derive(Clone, Default)]
struct Description {
    content_type: String,
    entity_tag: String,
    /// The name under which a browser must save it.
    download_as: Option<String>,
}

pub(crate) struct Files {
    scripts: Scripts,
    cache: Arc<Mutex<Cache>>,
}

impl Files {
    pub fn new(scripts: Scripts) -> Self {
        Self { scripts, cache: Arc::default() }
    }

    /// `name` must be one of the task's own.
    pub async fn serve(
        &self,
        task: &Arc<HeldTask>,
        name: &str,
        purpose: Purpose,
        head: &Parts,
    ) -> io::Result<Reply> {
        task.note_use();
        let (description, content) = self.open(task, name, purpose).await?;
        let size = content.size();
        let portion = conditions::portion(&head.headers, &description.entity_tag, size);
        let (status, body) = match &portion {
            Portion::Whole => (StatusCode::OK, content.into_body(0..size, task)),
            Portion::Part(range) => {
                (StatusCode::PARTIAL_CONTENT, content.into_body(range.clone(), task))
            }
            Portion::NotModified => (StatusCode::NOT_MODIFIED, Default::default()),
            Portion::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, Default::default()),
            Portion::BeyondTheEnd => (StatusCode::RANGE_NOT_SATISFIABLE, Default::default()),
        };
        let mut reply = reply::reply(Author::Publisher(self.scripts), status, body);
        description.add_to(&mut reply);
        add_lengths(&mut reply, &portion, size);
        Ok(reply)
    }

    async fn open(
        &self,
        task: &Arc<HeldTask>,
        name: &str,
        purpose: Purpose,
    ) -> io::Result<(Description, Content)> {
        let name = name.to_owned();
        if let Some(tag) = task.known_tag(&name)
            && let Some(cached) = cached(&self.cache, &Key { tag, name: name.clone(), purpose })
        {
            return Ok(cached);
        }
        let task = Arc::clone(task);
        let cache = Arc::clone(&self.cache);
        let scripts = self.scripts;
        blocking(move || {
            let reader = task.reader(&name).map_err(io::Error::other)?;
            let key = Key { tag: reader.tag(), name, purpose };
            if let Some(cached) = cached(&cache, &key) {
                return Ok(cached);
            }
            let (description, content) = prepare(reader, &key, scripts)?;
            if let Content::InMemory(bytes) = &content {
                lock(&cache).add(key, description.clone(), bytes.clone());
            }
            Ok((description, content))
        })
        .await
    }
}

fn cached(cache: &Mutex<Cache>, key: &Key) -> Option<(Description, Content)> {
    let (description, bytes) = lock(cache).get(key)?;
    Some((description, Content::InMemory(bytes)))
}

/// It blocks.
fn prepare(
    mut reader: FileReader,
    key: &Key,
    scripts: Scripts,
) -> io::Result<(Description, Content)> {
    // A picture that was encoded anew has another format than its name says.
    let mut sent_name = Path::new(path::file_name(&key.name)).to_owned();
    if let Some(format) = reader.format() {
        sent_name.set_extension(format);
    }
    let start_bytes = reader.size().min(types::START_BYTES as u64);
    let start = content::read(&mut reader, 0..start_bytes)?;
    let extension = sent_name.extension().unwrap_or_default().to_string_lossy();
    let true_type = ContentType::of(&extension, &start);

    let showing = match key.purpose {
        Purpose::Load => Showing::AsItIs,
        Purpose::Show => true_type.showing(),
        Purpose::Save => Showing::AsDownload,
    };
    let content_type = match showing {
        Showing::AsItIs | Showing::AsDownload => true_type.header(),
        Showing::AsPlainText => ContentType { essence: "text/plain", ..true_type }.header(),
        Showing::Cleaned(_) | Showing::InsidePage => reply::HTML.to_owned(),
    };
    let content = match showing {
        Showing::AsItIs | Showing::AsDownload | Showing::AsPlainText => Content::of(reader)?,
        Showing::Cleaned(syntax) => cleaned(reader, true_type, syntax, scripts)?,
        Showing::InsidePage => Content::InMemory(pages::picture(&key.name).into_string().into()),
    };
    let description = Description {
        content_type,
        entity_tag: entity_tag(key.tag, showing, scripts),
        download_as: (showing == Showing::AsDownload).then(|| sent_name.display().to_string()),
    };
    Ok((description, content))
}

fn cleaned(
    mut reader: FileReader,
    true_type: ContentType,
    syntax: Syntax,
    scripts: Scripts,
) -> io::Result<Content> {
    reader.rewind()?;
    // A long page goes into a file that has no name, and that is gone with its reply.
    let mut page = SpooledTempFile::new(content::MAX_BYTES_IN_MEMORY);
    clean(reader, true_type.encoding.unwrap_or(UTF_8), syntax, scripts, &mut page)?;
    Content::of(page)
}

/// Each way of showing a file has a tag of its own, or a browser could use a raw copy as a page.
fn entity_tag(tag: Tag, showing: Showing, scripts: Scripts) -> String {
    const RELEASE: &str = env!("CARGO_PKG_VERSION");
    let way = match (showing, scripts) {
        (Showing::AsItIs, _) => return format!("\"{:032x}\"", u128::from_be_bytes(tag)),
        (Showing::AsDownload, _) => "download",
        (Showing::AsPlainText, _) => "text",
        (Showing::InsidePage, _) | (Showing::Cleaned(_), Scripts::Blocked) => "page",
        (Showing::Cleaned(_), Scripts::Allowed) => "scripts",
    };
    format!("\"{:032x}-{way}-{RELEASE}\"", u128::from_be_bytes(tag))
}

impl Description {
    fn add_to(&self, reply: &mut Reply) {
        reply::set(reply, header::CONTENT_TYPE, &self.content_type);
        reply::set(reply, header::ETAG, &self.entity_tag);
        // The Back button uses a stored copy without asking, and must not get a raw one.
        reply::set(reply, header::VARY, "Sec-Fetch-Mode");
        if let Some(name) = &self.download_as {
            let disposition = format!("attachment; filename*=UTF-8''{}", path::encoded(name));
            reply::set(reply, header::CONTENT_DISPOSITION, &disposition);
        }
    }
}

fn add_lengths(reply: &mut Reply, portion: &Portion, size: u64) {
    reply::set(reply, header::ACCEPT_RANGES, "bytes");
    match portion {
        Portion::Whole => reply::set(reply, header::CONTENT_LENGTH, &size.to_string()),
        Portion::Part(range) => {
            let place = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            reply::set(reply, header::CONTENT_RANGE, &place);
            reply::set(reply, header::CONTENT_LENGTH, &(range.end - range.start).to_string());
        }
        Portion::BeyondTheEnd => {
            reply::set(reply, header::CONTENT_RANGE, &format!("bytes */{size}"))
        }
        Portion::NotModified | Portion::PreconditionFailed => {}
    }
}
