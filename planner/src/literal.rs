//! The paper's LP over P(q|m), with a distortion for each file. It uses no symmetry, so it is an
//! independent check on the LP over classes, and grows exponentially with the number of files.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

use crate::constraints::Constraints;
use crate::error::{Error, require};
use crate::hull::lower_hull;
use crate::lp::{self, NEGLIGIBLE, NON_NEGATIVE};
use crate::offer::Offer;
use crate::outcome::Share;
use crate::queries;

/// The most values of P(q|m), which take about a second.
const MAX_VARIABLES: u64 = 8192;
/// No pool of two or more codecs passes the limit above with more files than this.
const MAX_FILES: u64 = 12;

/// What the server does for one query.
#[derive(Clone, Debug)]
pub struct Response {
    name: String,
    rate: f64,
    distortions: Vec<f64>,
}

impl Response {
    /// This response, and then one more file under `offer`, whose codec is called `name`.
    fn followed_by(&self, offer: &Offer, name: &str) -> Self {
        Self {
            name: format!("{}+{name}", self.name).trim_start_matches('+').into(),
            rate: self.rate + offer.alone.rate,
            distortions: [&self.distortions[..], &[offer.alone.distortion]].concat(),
        }
    }
}

/// Every choice of a codec for each file, and every set of files that a codec codes as one string,
/// less those that Lemma 1 drops.
pub fn responses(offers: &[Offer], names: &[String], files: u64) -> Result<Vec<Response>, Error> {
    let single = lower_hull(offers, 1);
    let count = (single.len() as u64).saturating_pow(files.min(MAX_FILES) as u32);
    require!(
        files <= MAX_FILES && count.saturating_mul(files) <= MAX_VARIABLES,
        else TooLarge,
        "the literal LP would have {}^{files} queries, which is too many; use fewer files, a \
         smaller pool, or the method `classes`",
        single.len()
    );
    let mut all = vec![Response { name: String::new(), rate: 0.0, distortions: Vec::new() }];
    for _ in 0..files {
        let mut longer = Vec::new();
        for start in &all {
            longer.extend(single.iter().map(|offer| start.followed_by(offer, &names[offer.codec])));
        }
        all = longer;
    }
    // Products of vertices are vertices, so the filter has work only where files are joined.
    let products = all.len();
    for set in (1..1u32 << files).filter(|set| set.count_ones() >= 2) {
        let size = u64::from(set.count_ones());
        for offer in lower_hull(offers, size).into_iter().filter(|offer| offer.joined.is_some()) {
            let cost = offer.cost(size);
            let distortion = |file| if set >> file & 1 == 1 { cost.distortion } else { 0.5 };
            all.push(Response {
                name: names[offer.codec].clone(),
                rate: size as f64 * cost.rate,
                distortions: (0..files).map(distortion).collect(),
            });
        }
    }
    if all.len() > products { keep_vertices(all) } else { Ok(all) }
}

/// Lemma 1: drops each response that a mix of the others matches in rate and in every distortion.
fn keep_vertices(mut responses: Vec<Response>) -> Result<Vec<Response>, Error> {
    for index in (0..responses.len()).rev() {
        let candidate = responses.remove(index);
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let weights: Vec<_> =
            responses.iter().map(|other| problem.add_var(other.rate, NON_NEGATIVE)).collect();
        problem.add_constraint(weights.iter().map(|&w| (w, 1.0)), ComparisonOp::Eq, 1.0);
        for (file, &most) in candidate.distortions.iter().enumerate() {
            let row = weights.iter().zip(&responses).map(|(&w, r)| (w, r.distortions[file]));
            problem.add_constraint(row, ComparisonOp::Le, most);
        }
        match lp::solve(&problem) {
            Ok(mix) if mix.objective() <= candidate.rate + NEGLIGIBLE => {}
            Ok(_) | Err(microlp::Error::Infeasible) => responses.insert(index, candidate),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(responses)
}

/// The queries of least mean rate, and their leakage.
pub fn best_shares(
    responses: &[Response],
    constraints: Constraints,
) -> Result<(Vec<Share>, f64), Error> {
    let files = constraints.file_count as usize;
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let mut chances = Vec::new();
    let mut peaks = Vec::new();
    let mut distortion = Vec::new();
    for response in responses {
        // A query leaks the largest of its chances. An LP has no maximum, so this bounds them all.
        let peak = problem.add_var(0.0, NON_NEGATIVE);
        let given_file: Vec<_> =
            (0..files).map(|_| problem.add_var(response.rate, NON_NEGATIVE)).collect();
        for (&chance, &of_file) in given_file.iter().zip(&response.distortions) {
            problem.add_constraint([(chance, 1.0), (peak, -1.0)], ComparisonOp::Le, 0.0);
            distortion.push((chance, of_file));
        }
        peaks.push((peak, 1.0));
        chances.push(given_file);
    }
    for file in 0..files {
        let row = chances.iter().map(|given_file| (given_file[file], 1.0));
        problem.add_constraint(row, ComparisonOp::Eq, 1.0);
    }
    problem.add_constraint(distortion, ComparisonOp::Le, files as f64 * constraints.distortion);
    problem.add_constraint(peaks, ComparisonOp::Le, files as f64 * constraints.leakage);
    let solution = lp::solve(&problem).map_err(|error| match error {
        microlp::Error::Infeasible => constraints
            .distortion_too_low(responses.iter().flat_map(|r| r.distortions.iter().copied())),
        other => other.into(),
    })?;

    let value = |&chance| Some(solution.var_value(chance)).filter(|&p| p > NEGLIGIBLE);
    let columns: Vec<Vec<f64>> = (chances.iter())
        .map(|given_file| given_file.iter().map(|chance| value(chance).unwrap_or(0.0)).collect())
        .collect();
    let shares = (columns.iter().zip(responses))
        .filter(|(column, _)| column.iter().any(|&chance| chance > 0.0))
        .map(|(column, r)| Share::of_query(column, r.name.clone(), r.rate, &r.distortions));
    Ok((shares.collect(), queries::leakage(&columns, files)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The digits of `name` are the rate and the distortions, in quarters.
    fn response(name: &str) -> Response {
        let figures: Vec<_> = name.bytes().map(|digit| f64::from(digit - b'0') / 4.0).collect();
        Response { name: name.into(), rate: figures[0], distortions: figures[1..].to_vec() }
    }

    /// The paper's Table I: all partitions of two 1-bit files, as rate and distortions in quarters.
    #[test]
    fn four_of_the_fifteen_partitions_of_two_bits_are_vertices() {
        let table = "800 611 610 601 610 611 601 411 411 411 411 402 420 422 022";
        let kept = keep_vertices(table.split(' ').map(response).collect()).unwrap();
        assert_eq!(Vec::from_iter(kept.iter().map(|r| &r.name)), ["800", "402", "420", "022"]);
    }
}
