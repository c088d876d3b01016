//! What `curve` gives, on bits and on media alike: rows, and a chart for each leakage.

use std::io;

use anyhow::Result;
use lwpir_client::Destination;
use lwpir_lab::plot::Chart;
use serde::Serialize;

use crate::output;

#[derive(Serialize)]
pub struct Point<'a> {
    pub pool: &'a str,
    pub leakage: f64,
    pub distortion: f64,
    pub rate: f64,
    pub method: &'a str,
}

pub struct Curves<'a> {
    pub points: Vec<Point<'a>>,
    pub charts: Vec<Chart>,
}

impl Curves<'_> {
    /// Draws the charts if there is a place for them, and prints the points.
    pub fn write(&self, plot: Option<Destination>, json: bool) -> Result<()> {
        if let Some(plot) = plot {
            plot.write(Chart::row_to_svg(&self.charts).as_bytes())?;
        }
        Ok(if json { output::json(&self.points) } else { self.print_csv() }?)
    }

    fn print_csv(&self) -> io::Result<()> {
        let mut sheet = csv::Writer::from_writer(Vec::new());
        self.points.iter().try_for_each(|point| sheet.serialize(point))?;
        sheet.flush()?;
        output::line(String::from_utf8_lossy(sheet.get_ref()).trim_end())
    }
}
