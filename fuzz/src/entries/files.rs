//! Files on disk.

use super::samples;

/// The input as it is, and as the body of a well-sealed file, so that a change need not get past
/// the checksum.
pub(super) fn plain_and_sealed(magic: &[u8; 8], input: &[u8]) -> [Vec<u8>; 2] {
    let mut file = [&magic[..], &[1, 0], &(input.len() as u64).to_le_bytes(), input].concat();
    let checksum = blake3::hash(&file);
    file.extend(&checksum.as_bytes()[..16]);
    [input.to_vec(), file]
}

pub mod scheme_file {
    use lwpir_schemes::internal::format;
    use lwpir_schemes::{Catalog, Guarantee, Scheme};

    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        let scheme = |guarantee| samples::scheme(samples::codecs(), 2, guarantee);
        vec![format::encode(&scheme(Guarantee::Average)), scheme(Guarantee::Each).to_bytes()]
    }

    pub fn run(input: &[u8]) -> bool {
        let files = plain_and_sealed(b"LWPIRsch", input);
        let Some(scheme) = files.iter().find_map(|file| Scheme::from_bytes(file).ok()) else {
            return false;
        };
        assert!(scheme.rate() >= 0.0);
        assert!(scheme.distortion() >= 0.0);
        assert!(scheme.leakage() > 0.0);
        assert_eq!(Scheme::from_bytes(&scheme.to_bytes()).as_ref(), Ok(&scheme));
        let codecs = scheme.codecs().to_vec();
        samples::fetch_from(&Catalog::new(samples::six_files(), codecs, Some(scheme)), input);
        true
    }
}

pub mod codec_file {
    use lwpir_schemes::codec_file;
    use lwpir_schemes::internal::format;

    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        let tables = samples::tables();
        tables.iter().map(format::encode).chain([codec_file::to_bytes(&tables[0])]).collect()
    }

    pub fn run(input: &[u8]) -> bool {
        let files = plain_and_sealed(b"LWPIRcod", input);
        let Some(table) = files.iter().find_map(|file| codec_file::from_bytes(file).ok()) else {
            return false;
        };
        let cost = table.cost(800);
        assert!(cost.rate.is_finite(), "{cost:?}");
        assert!((0.0..=0.5).contains(&cost.distortion), "{cost:?}");
        let decoded = table.decode(&table.encode(&samples::noise(100)), 100);
        assert_eq!(decoded.unwrap().len(), 100);
        true
    }
}

pub mod history {
    use lwpir_codecs::Codec;
    use lwpir_schemes::internal::drawn::SchemeSource;
    use lwpir_schemes::internal::format;
    use lwpir_schemes::{Guarantee, History, Prior};

    use super::*;

    /// Fetches on average, with a prior, and from a catalog that has lost files.
    fn go_on(history: &mut History, steps: usize) {
        let all = samples::six_files();
        let fewer = samples::listing(&[1; 4]);
        let prior = Prior::new([("a.txt".to_owned(), 3.0), ("h".to_owned(), 2.0)]);
        let each = |files| samples::scheme(vec![Codec::Exact], files, Guarantee::Each);
        let average = samples::scheme(vec![Codec::Exact, Codec::Empty], 5, Guarantee::Average);
        let fetches = [
            (&all, each(3), prior.as_ref()),
            (&all, average, None),
            (&fewer, each(2), None),
            (&all, each(4), prior.as_ref()),
        ];
        for (files, scheme, prior) in fetches.into_iter().take(steps) {
            samples::send(history, files, (&scheme, SchemeSource::Own(scheme.target())), prior);
        }
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let after = |steps| {
            let mut history = samples::new_history("b/c", 1);
            go_on(&mut history, steps);
            history
        };
        (0..4).map(|steps| format::encode(&after(steps))).chain([after(4).to_bytes()]).collect()
    }

    pub fn run(input: &[u8]) -> bool {
        let files = plain_and_sealed(b"LWPIRdec", input);
        let history = files.iter().find_map(|file| History::from_bytes(file).ok());
        history.map(|mut history| go_on(&mut history, usize::MAX)).is_some()
    }
}

pub mod saved_sets {
    use lwpir_schemes::Catalog;
    use lwpir_schemes::internal::format;
    use lwpir_schemes::internal::groups::Memory;
    use lwpir_schemes::internal::names::Names;

    use super::*;

    /// Fetches with groups, and then from a server that has dropped them.
    fn go_on(saved: &mut Memory) {
        for catalog in
            [samples::grouped_catalog(), Catalog::new(samples::six_files(), vec![], None)]
        {
            let names = Names::new(catalog.into());
            for name in ["h", "b/", "g"] {
                samples::send_group(saved, &names, name);
            }
        }
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let mut saved = Memory::default();
        go_on(&mut saved);
        vec![format::encode(&saved.saved_sets().unwrap())]
    }

    pub fn run(input: &[u8]) -> bool {
        let files = plain_and_sealed(b"LWPIRset", input);
        let mut saved = Memory::default();
        if !files.iter().any(|file| saved.import(file).is_ok()) {
            return false;
        }
        go_on(&mut saved);
        saved.saved_sets().unwrap();
        saved.forget("b/").unwrap();
        true
    }
}

pub mod groups_file {
    use lwpir_planner::internal::groups::{Collection, GroupPlan};
    use lwpir_schemes::Listing;
    use lwpir_schemes::internal::format;

    use super::*;

    /// Extends the plan as a server would, and checks that it can be stored and published.
    fn extend(plan: &mut GroupPlan, numbers: std::ops::Range<u64>) {
        let mut listing = Listing::default();
        numbers.for_each(|n| listing.push(&format!("{}/{n}", n / 2), n).unwrap());
        plan.extend(Collection { listing: &listing, kinds: &[], prior: None });
        assert_eq!(GroupPlan::from_bytes(&plan.to_bytes()).as_ref(), Ok(&*plan));
        plan.figures();
        plan.publish(&listing, &vec![0; listing.len() as usize]).unwrap();
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let mut plan = GroupPlan::new(3, 0, [1; 32]).unwrap();
        extend(&mut plan, 20..34);
        extend(&mut plan, 24..36);
        vec![format::encode(&plan), plan.to_bytes()]
    }

    pub fn run(input: &[u8]) -> bool {
        let files = plain_and_sealed(b"LWPIRgrp", input);
        let plan = files.iter().find_map(|file| GroupPlan::from_bytes(file).ok());
        plan.map(|mut plan| extend(&mut plan, 22..44)).is_some()
    }
}

pub mod prior {
    use lwpir_codecs::Codec;
    use lwpir_schemes::internal::drawn::SchemeSource;
    use lwpir_schemes::internal::sheet::InputFile;
    use lwpir_schemes::{Guarantee, Prior, Trace};

    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        let utf16 = "\u{feff}h\t1\r\nb/é\t2\r\n".encode_utf16().flat_map(u16::to_le_bytes);
        vec![
            "name,count\na.txt,5\n\"f,g\",1e1\nh,3\nother,1\n".into(),
            b"sep=;\r\nb/\xe9;12,5%\r\nd e;1/8\r\n".into(),
            "  1200 a.txt\n   300 b/c\n".into(),
            utf16.collect(),
            "user,name\nada,a.txt\nbob,h\nada,b/c\n".into(),
            br#"::1 - - [1/May/2025:10:00:00 +0000] "GET /x/b/%C3\xA9?v=1 HTTP/1.1" 200 5"#.into(),
            br#"::2, ::3 - ada [1/May] 7 "GET /h HTTP/2" 206 5 "-" "a" xff="::4""#.into(),
            "#Fields: c-ip cs-method cs-uri-stem sc-status\n::1\tGET\t/d+e\t304\n".into(),
            br#"{"request":{"remote_ip":"::1","method":"GET","uri":"/h"},"status":200}"#.into(),
            br#"{"log":"::1 - - [1] \"GET /a.txt HTTP/1.1\" 200 5\n"}"#.into(),
            // A plain line, and then an empty gzip member.
            [&b"::1 - - [1] \"GET /h\" 200\x1f\x8b\x08"[..], &[0; 7], &[3], &[0; 9]].concat(),
        ]
    }

    pub fn run(input: &[u8]) -> bool {
        let files = samples::six_files();
        if let Ok(trace) = Trace::read(input, &files) {
            assert!(trace.users().flatten().all(|name| files.find(name).is_some()));
        }
        let (first, second) = input.split_at(input.len() / 2);
        let halves = [first, second].map(|half| InputFile::new("half", half.to_vec()));
        if let Ok(trace) = Trace::read_all(&halves, &files) {
            assert!(trace.requests() >= trace.users().len());
        }
        let Ok((prior, _)) = Prior::from_table(input, &files) else { return false };
        let shares = prior.shares(&files);
        assert!(shares.iter().all(|&share| share > 0.0), "{shares:?}");
        assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-9, "{shares:?}");
        let scheme = samples::scheme(vec![Codec::Exact], 2, Guarantee::Each);
        let plan = (&scheme, SchemeSource::Own(scheme.target()));
        let choice = samples::send(&mut samples::new_history("h", 1), &files, plan, Some(&prior));
        assert!(choice.is_none_or(|choice| choice.set.len() == 2));
        true
    }
}

pub mod query_table {
    use lwpir_planner::QueryTable;

    pub fn seeds() -> Vec<Vec<u8>> {
        ["0.5,0.5,0\n0,1/2,50%\n", "file;q1;q2\n1;0,25;0,75\n2;1;0\n", "1 0\n0 1\n.5 5e-1\n"]
            .map(Vec::from)
            .into()
    }

    pub fn run(input: &[u8]) -> bool {
        let Ok(table) = QueryTable::from_sheet(input) else { return false };
        assert!((1.0 / table.files() as f64 - 1e-9..=1.0).contains(&table.leakage()), "{table:?}");
        true
    }
}
