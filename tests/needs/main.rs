//! Needs through the real binary, judged from the server's query log or the host's requests.

#[cfg(feature = "s3")]
mod buckets;
mod damage;
mod fetching;
#[path = "../sites/host.rs"]
#[allow(dead_code, reason = "these tests play few of its tricks")]
mod host;
mod kept;
#[cfg(feature = "s3")]
#[path = "../operation/mock_store.rs"]
#[allow(dead_code, reason = "these tests need few of its quirks")]
mod mock_store;
mod operating;
mod outputs;
mod pages;
mod served;
#[path = "../support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;

use support::{Sandbox, uniform};

type Names = BTreeSet<String>;

const APPS: usize = 60;
const APP_BYTES: usize = 1000;
const LIB_BYTES: usize = 2000;
const DATA_BYTES: usize = 500;
const COMMON_BYTES: usize = 9000;
/// The flags that go with [`Sandbox::with_apps`].
const FLAGS: &str = "--needs needs.csv --parts lib/ data/ common";

fn app(number: usize) -> String {
    format!("app/{number:02}")
}

/// All that an app of [`Sandbox::with_apps`] needs, sorted.
fn needs_of(app: &str) -> [String; 3] {
    ["common".to_owned(), app.replace("app", "data"), app.replace("app", "lib")]
}

impl Sandbox {
    /// Each app needs `common` and a library of its own, which needs data of its own. Nothing
    /// compresses, and the apps' sizes put them into groups by their tens.
    fn with_apps() -> Self {
        let sandbox = Self::new();
        let mut table = "file,needs\n".to_owned();
        sandbox.add_uniform("common", COMMON_BYTES);
        for number in 0..APPS {
            let app = app(number);
            let [common, data, lib] = needs_of(&app);
            sandbox.add_uniform(&app, APP_BYTES + number);
            sandbox.add_uniform(&lib, LIB_BYTES);
            sandbox.add_uniform(&data, DATA_BYTES);
            table += &format!("{app},{common}\n{app},{lib}\n{lib},{data}\n");
        }
        sandbox.write("needs.csv", table);
        sandbox
    }

    /// The content differs for each name and each size.
    fn add_uniform(&self, name: &str, bytes: usize) {
        let hash = blake3::hash(format!("{name} {bytes}").as_bytes());
        self.add(
            name,
            &uniform(u64::from_le_bytes(*hash.as_bytes().first_chunk().unwrap()), bytes),
        );
    }

    fn write(&self, relative: &str, content: impl AsRef<[u8]>) {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn add_needs(&self, rows: &str) {
        self.write("needs.csv", [self.read("needs.csv"), rows.into()].concat());
    }

    /// The whole names of all files below `folder`, hidden ones too.
    fn files_below(&self, folder: &str) -> Names {
        let mut names = Names::new();
        for entry in self.entries(folder) {
            let inner = format!("{folder}/{entry}");
            if Path::is_dir(&self.path(&inner)) {
                names.extend(self.files_below(&inner).iter().map(|name| format!("{entry}/{name}")));
            } else {
                names.insert(entry);
            }
        }
        names
    }

    /// Expects exact copies of `names` below `folder`, and nothing else.
    #[track_caller]
    fn assert_holds(&self, folder: &str, names: impl IntoIterator<Item = impl Into<String>>) {
        let names = Names::from_iter(names.into_iter().map(Into::into));
        assert_eq!(self.files_below(folder), names);
        for name in names {
            let is_same =
                self.read(&format!("{folder}/{name}")) == self.read(&format!("files/{name}"));
            assert!(is_same, "{name} differs");
        }
    }

    fn log_file(&self) -> File {
        File::options().create(true).append(true).open(self.path("log")).unwrap()
    }

    fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }
}

/// An app and all that it needs.
fn task_of(app: &str) -> Names {
    needs_of(app).into_iter().chain([app.to_owned()]).collect()
}
