//! Lists of classes whose probabilities sum to 1.

use lwpir_schemes::Class;

use crate::constraints::Constraints;

/// The relative error that float sums and quotients may leave in a leakage.
pub const ROUNDING: f64 = 1e-14;

/// Rounds as `Scheme::leakage` does.
pub fn leakage(classes: &[Class]) -> f64 {
    classes.iter().map(|class| class.probability * (1.0 / class.files as f64)).sum()
}

/// Leaves one class for each size and codec that is used, in order, and rounds the probabilities
/// so that not even the last digit of the leakage exceeds what is allowed.
pub fn merge_and_round(mut classes: Vec<Class>, constraints: Constraints) -> Vec<Class> {
    classes.retain(|class| class.probability > 0.0);
    classes.sort_by_key(|class| (class.files, class.codec));
    classes.dedup_by(|next, kept| {
        let is_same = (next.files, next.codec) == (kept.files, kept.codec);
        if is_same {
            kept.probability = (kept.probability + next.probability).min(1.0);
            let share = next.probability / kept.probability;
            kept.rate += share * (next.rate - kept.rate);
            kept.distortion += share * (next.distortion - kept.distortion);
        }
        is_same
    });
    while leakage(&classes) > constraints.leakage {
        let scale = (constraints.leakage / leakage(&classes)).min(1.0 - f64::EPSILON);
        classes.iter_mut().for_each(|class| class.probability *= scale);
    }
    classes
}
