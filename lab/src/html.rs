//! Self-contained pages. Templates escape every value, and no page may run a script.

use maud::{DOCTYPE, Markup, PreEscaped, html};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
const STYLE: &str = "
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; margin: 2rem auto;
       max-width: 70rem; padding: 0 1rem; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1.5rem }
th, td { border-bottom: 1px solid #ddd; padding: .25rem .75rem; text-align: right }
th:first-child, td:first-child { text-align: left }
svg, img { max-width: 100%; height: auto }
.kept { color: #00694d } .broken { color: #b03a00; font-weight: bold }
.inconclusive { color: #6b5900 } small { color: #555; font-weight: normal; white-space: nowrap }
.wide { overflow-x: auto } .wide table { min-width: 44rem; overflow-wrap: normal }
#comparison td + td { white-space: nowrap }
.shots { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fit, minmax(24rem, 1fr)) }
figure { margin: 0 } figure img { width: 100% }
";

pub(crate) fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.into_string()
}
