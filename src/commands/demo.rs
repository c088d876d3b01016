use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use lwpir_lab::{Demo, Findings, Gallery, Pipeline};
use lwpir_schemes::Scheme;
use lwpir_server::Measure;
use serde_json::{Value, json};

use super::{Global, measure};
use crate::files;
use crate::output::{self, Bytes, Leakage, Name};

const LEGEND: &str = "
Each trial is a real fetch. The rate is the download, counted in files, and no scheme can go below
the limit. The measured leakage is how often the server guessed the file, with its 95% interval.";

#[derive(Debug, Args)]
pub struct Arguments {
    /// The collection [default: 16 generated files of uniform bits]
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
    /// Generate eight pictures as the collection
    #[arg(long, conflicts_with = "folder")]
    pictures: bool,
    /// Where to write the page, on a collection of pictures
    #[arg(long, short, value_name = "FILE.html", default_value = "lwpir-demo.html")]
    output: PathBuf,
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let say = |text: String| if global.json { Ok(()) } else { output::line(text) };
    let generated;
    let folder = match &arguments.folder {
        Some(folder) => folder,
        None => {
            let generate = match arguments.pictures {
                true => lwpir_lab::generate_pictures,
                false => lwpir_lab::generate_files,
            };
            generated = generate()?;
            generated.path()
        }
    };
    let demo = Demo::start(folder).await?;
    let survey = demo.survey();
    let count = survey.files.len();
    let bytes = survey.files.total_bytes();
    let has_pictures = survey.measure == Measure::Image;
    let page =
        has_pictures.then(|| files::destination(&arguments.output, global.json)).transpose()?;
    say(format!("Serving {count} files, {}, at\n{}\n", Bytes(bytes), demo.address()))?;

    let mut pictures = Value::Null;
    let mut pipeline = Value::Null;
    let mut scheme_sweep = Vec::new();
    if let Some(page) = page {
        let bar = output::progress("encoding pictures", Demo::GALLERY_STEPS);
        let gallery = demo.gallery(|| bar.inc(1)).await?;
        drop(bar);
        page.write(gallery.to_html().as_bytes())?;
        say(describe_gallery(&gallery, &arguments.output))?;
        pictures = gallery_json(&gallery, &arguments.output);
    } else {
        let steps = demo.pipeline().await?;
        say(describe_pipeline(&steps, demo.example()))?;
        scheme_sweep = measure::run_all(&steps.experiments).await?;
        say(describe_sweep(&scheme_sweep, "codec", codec_label) + "\n")?;
        pipeline = json!({
            "name": demo.example(),
            "answer_bytes": steps.answer_bytes,
            "distortion": steps.distortion,
            "codecs": Value::from_iter(scheme_sweep.iter().map(|found| codec_name(&found.scheme))),
            "measurements": scheme_sweep,
        });

        let download = demo.download_example().await?;
        let leakage = Leakage(download.quote().leakage);
        let spent = Bytes(download.answer_bytes());
        download.into_bytes()?;
        let name = Name(demo.example());
        say(format!("Fetched {name} exactly, with a leakage of {leakage}, for {spent}.\n"))?;
    }

    say("A client can also plan for itself, at any distortion D and leakage L:\n".to_owned())?;
    let sweep = measure::run_all(&demo.experiments()).await?;
    say(describe_sweep(&sweep, "target", Findings::target))?;
    say(LEGEND.to_owned())?;

    let (_files, experiments) = Demo::second_machine()?;
    let second_machine = measure::run_all(&experiments).await?;
    say(describe_second_machine(&second_machine))?;
    if arguments.folder.is_none() && !arguments.pictures {
        say("\nNext, try `lwpir demo --pictures`, or `lwpir serve --groups` on a folder."
            .to_owned())?;
    }
    if global.json {
        output::json(&json!({
            "files": count, "pictures": pictures, "pipeline": pipeline, "measurements": sweep,
            "second_machine": second_machine,
        }))?;
    }
    // Drawn decoys are meant to fail on the second machine.
    [&scheme_sweep[..], &sweep, &second_machine[1..]].into_iter().try_for_each(measure::verdict)
}

fn describe_second_machine(sweep: &[Findings]) -> String {
    let mut text = format!(
        "\nReal users come back. Here {} users each fetch one of {} small files at a leakage of {},\n\
         and then fetch it again from a second machine, which has no saved decoys:\n",
        sweep[0].trials,
        sweep[0].files,
        Leakage(sweep[0].leakage.planned),
    );
    for (name, Findings { leakage, .. }) in ["drawn decoys", "public groups"].into_iter().zip(sweep)
    {
        text += &format!(
            "\n  {name:<15}the server guesses {:>2.0}% of the files; the promise is {}",
            100.0 * leakage.measured,
            leakage.verdict
        );
    }
    text
}

fn describe_pipeline(steps: &Pipeline, name: &str) -> String {
    let scheme = &steps.scheme;
    let target = steps.scheme.target();
    format!(
        "1. Plan: for a distortion of {} and a leakage of {}, ask for {} files with {}.\n\
         2. Serve: a second server offers that scheme, and codes its answers by it.\n\
         3. Fetch: {} arrived with {:.2}% of its bits wrong, for {}.\n\
         4. Measure: that scheme, beside the best codec for the same target.\n",
        target.distortion,
        Leakage(target.leakage),
        scheme.classes()[0].files,
        codec_name(scheme),
        Name(name),
        100.0 * steps.distortion,
        Bytes(steps.answer_bytes),
    )
}

/// Under the guarantee `each`, a scheme has one class.
fn codec_name(scheme: &Scheme) -> String {
    scheme.codec_of(&scheme.classes()[0]).to_string()
}

fn codec_label(findings: &Findings) -> String {
    let name = codec_name(&findings.scheme);
    if name.starts_with("compressor-") { format!("{name}, Huffman-coded") } else { name }
}

fn describe_gallery(gallery: &Gallery, page: &Path) -> String {
    let name = Name(&gallery.name);
    let original = gallery.original_bytes;
    let mut text =
        format!("Fetched {name}, {}, hidden among {}:\n", Bytes(original), gallery.files);
    for shot in &gallery.shots {
        let level = shot.level.map_or("exact".to_owned(), |level| format!("{level} dB"));
        let spent = Bytes(shot.answer_bytes);
        let times = shot.answer_bytes as f64 / original as f64;
        text += &format!("  {level:<6}{spent:>11}  {times:5.2} times the one original\n");
    }
    text + &format!("See them side by side in {}.\n", page.display())
}

fn gallery_json(gallery: &Gallery, page: &Path) -> Value {
    let shots = gallery.shots.iter().map(|shot| {
        let level = shot.level;
        let psnr = shot.psnr;
        let leakage = shot.leakage;
        json!({"level": level, "psnr": psnr, "leakage": leakage, "answer_bytes": shot.answer_bytes})
    });
    json!({"name": gallery.name, "page": page.to_string_lossy(), "levels": Value::from_iter(shots)})
}

fn describe_sweep(sweep: &[Findings], heading: &str, label: fn(&Findings) -> String) -> String {
    let mut text = format!(
        "{:<28}{:>7}{:>26}{:>19}{:>19}\n{:35}{:>7}{}",
        "",
        "",
        "rate",
        "distortion",
        "leakage",
        format!("{:<28}{:>7}", heading, "trials"),
        "limit",
        format!("{:>9}{:>10}", "planned", "measured").repeat(3),
    );
    for findings in sweep {
        let limit = findings.limit.map_or(String::new(), |limit| format!("{limit:.3}"));
        text += &format!("\n{:<28}{:>7}{limit:>7}", label(findings), findings.trials);
        for (_, figure) in findings.figures() {
            text += &format!("{:>9.3}{:>10.3}", figure.planned, figure.measured);
        }
        text += &format!(" ± {:.3}", (findings.leakage.high - findings.leakage.low) / 2.0);
    }
    text
}
